/**
 * Writes Slack's messages. Untrusted text goes only into the `text` elements of rich text blocks, which are not parsed for
 * mentions, links or formatting. The `text` of a message, which Slack does parse, holds nothing that a model wrote.
 */
import type { Button, KnownBlock, RichTextBlock, RichTextElement } from '@slack/web-api';
import type { Wait } from '../../agent/types/waits.js';
import { type Choice, choicesFor, isDenial, revisionOf, takesValue } from '../choices.js';
import { consentUrlOf, type Detail, describeWait, isOpen } from '../notice.js';
import { clip, visibleLine } from '../visible-text.js';

/** Slack takes 3,000 characters in a block's text. These leave room for the words that say what was cut off. */
const MAX_JSON_LENGTH = 2900;
const MAX_TEXT_LENGTH = 1000;
const MAX_LINE_LENGTH = 300;
const MAX_MENTIONS = 20;

/** The id of the button that asks for a signed link. */
export const OPEN_PAGE = 'open-page';
export const TOO_LONG = 'This is too long to show whole in Slack, so it cannot be approved or answered here.';

export interface Message {
  text: string;
  blocks: KnownBlock[];
  parse: 'none';
}

/** What a button sends back. The server checks all of it again. */
export interface ButtonValue {
  wait: string;
  tenant?: string;
  revision: string;
}

const plain = (text: string) => ({ type: 'plain_text', text, emoji: false }) as const;
const section = (...elements: RichTextElement[]) => ({ type: 'rich_text_section' as const, elements });
const literal = (text: string) => ({ type: 'text', text }) as const;
const bold = (text: string) => section({ ...literal(text), style: { bold: true } });
const richText = (...elements: RichTextBlock['elements']): RichTextBlock => ({ type: 'rich_text', elements });
const limitOf = ({ isJson }: Detail) => (isJson ? MAX_JSON_LENGTH : MAX_TEXT_LENGTH);

function message(text: string, blocks: KnownBlock[]): Message {
  const escaped = text.replaceAll('&', '&amp;').replaceAll('<', '&lt;').replaceAll('>', '&gt;');
  return { text: escaped, blocks, parse: 'none' };
}

function isShownWhole(wait: Wait): boolean {
  return describeWait(wait).details.every((detail) => detail.text.length <= limitOf(detail));
}

/** The choices that Slack offers for a wait. Somebody who has not seen all of it can only deny it. */
export function choicesInSlack(wait: Wait): Choice[] {
  return isShownWhole(wait) ? choicesFor(wait) : choicesFor(wait).filter(isDenial);
}

export interface WaitMessageOptions {
  tenant: string | undefined;
  hasLinks: boolean;
  /** Marks the message, so that it can be found in a channel's history. */
  marker?: string;
  mentions?: string[];
}

/** Shows a wait as it is now. It has buttons only while the wait is open. */
export function waitMessage(wait: Wait, options: WaitMessageOptions): Message {
  const { title, details, status } = describeWait(wait);
  const heading = clip(title, MAX_LINE_LENGTH);
  const needsPage = !isShownWhole(wait) || takesValue(wait);
  const advice = isOpen(wait)
    ? [
        isShownWhole(wait) ? [] : TOO_LONG,
        needsPage && !options.hasLinks ? 'For any other answer, use the console.' : [],
      ].flat()
    : [];
  const lines = [...status.map((line) => clip(line, MAX_LINE_LENGTH)), ...advice];
  const buttons = isOpen(wait) ? buttonsFor(wait, options.tenant, needsPage && options.hasLinks) : [];
  // Slack asks for a new block id in each version of a message.
  const marker = options.marker && `${options.marker}/${Date.now()}`;
  return message(heading, [
    { ...richText(bold(heading)), block_id: marker },
    ...details.map((detail) =>
      richText(bold(detail.label), {
        type: detail.isJson ? 'rich_text_preformatted' : 'rich_text_quote',
        elements: [literal(clip(detail.text, limitOf(detail)))],
      }),
    ),
    richText(section(literal(lines.join('\n')), ...mentionsOf(options.mentions))),
    ...(buttons.length ? [{ type: 'actions' as const, elements: buttons }] : []),
  ]);
}

function buttonsFor(wait: Wait, tenant: string | undefined, opensPage: boolean): Button[] {
  const url = wait.kind === 'consent' && consentUrlOf(wait);
  if (url) return [{ type: 'button', action_id: 'consent', text: plain('Give your consent'), url }];
  const value = JSON.stringify({ wait: wait.id, tenant, revision: revisionOf(wait) } satisfies ButtonValue);
  const buttons = choicesInSlack(wait).map(
    (choice): Button => ({
      type: 'button',
      action_id: choice.id,
      text: plain(choice.label),
      value,
      style: isDenial(choice) ? 'danger' : choice.id === 'approve' ? 'primary' : undefined,
      // A wrong answer here repeats a payment, or loses track of one.
      confirm:
        wait.kind === 'outcome'
          ? {
              title: plain('Have you checked?'),
              text: plain('Go on only if the other system shows that the call did not take effect.'),
              confirm: plain(choice.label),
              deny: plain('Cancel'),
            }
          : undefined,
    }),
  );
  const open: Button = { type: 'button', action_id: OPEN_PAGE, text: plain('Get my link to answer'), value };
  return opensPage ? [open, ...buttons] : buttons;
}

function mentionsOf(ids: string[] = []): RichTextElement[] {
  return ids
    .slice(0, MAX_MENTIONS)
    .flatMap((id, index) => [literal(index ? ' ' : '\n'), { type: 'user', user_id: id } as const]);
}

/** A reply in the thread of a wait's message, for a reminder or an escalation. */
export function followUpMessage(isEscalation: boolean, mentions: string[]): Message {
  const text = isEscalation
    ? 'This has escalated, and more people can decide it now.'
    : 'This is still waiting.';
  return message(text, [richText(section(literal(text), ...mentionsOf(mentions)))]);
}

/** An answer to a click, for the person who clicked. */
export function privateMessage(text: string, link?: string): Message {
  const elements: RichTextElement[] = [literal(clip(visibleLine(text), MAX_TEXT_LENGTH))];
  if (link) elements.push(literal(' '), { type: 'link', url: link, text: 'Review and decide' });
  return message('An answer to your click', [richText(section(...elements))]);
}

/** Writes the subject and the two bodies of an e-mail. Nothing that a model wrote goes into a header. */
import { html } from 'hono/html';
import type { WaitNotice } from '../../agent/define/capability.js';
import type { Wait } from '../../agent/types/waits.js';
import { describeWait } from '../notice.js';
import { clip } from '../visible-text.js';

const MAX_DETAIL_LENGTH = 4000;
const SUBJECT_PREFIXES = { opened: '', reminder: 'Reminder: ', escalated: 'Escalated: ' };

/** Mail programs turn whatever looks like an address into a link, even in plain text. This breaks such addresses up. */
function defang(text: string): string {
  return text
    .replace(/:(?=\/\/)|(?<=\b(?:mailto|tel|sms)):/gi, '[:]')
    .replace(/(?<=[\p{L}\p{N}])[.。．｡](?=\p{L}{2})|(?<=\b\d{1,3}\.\d{1,3})\.(?=\d{1,3}\.\d)/gu, '[$&]');
}

export async function writeMessage(wait: Wait, cause: WaitNotice['cause'], link: string) {
  const notice = describeWait(wait);
  const { title } = notice;
  const details = notice.details.map(({ label, text }) => ({
    label,
    text: defang(clip(text, MAX_DETAIL_LENGTH)),
  }));
  const status = notice.status.map(defang);
  const action = wait.kind === 'consent' ? 'Give your consent' : 'Review and decide';
  const advice = 'Opening this link decides nothing. It is for you alone, so do not forward this message.';

  const text = [
    title,
    // Each line is quoted, so that none can pass for a line of the message's own.
    ...details.map((detail) => `${detail.label}:\n${detail.text.replace(/^/gm, '> ')}`),
    status.join('\n'),
    `${action}:\n${link}`,
    advice,
  ].join('\n\n');
  const page = await html`<!doctype html>
<html lang="en"><body style="font-family: sans-serif">
<h1 style="font-size: 1.2em">${title}</h1>
${details.map(
  (detail) => html`<p><strong>${detail.label}</strong></p>
<pre dir="ltr" style="white-space: pre-wrap; padding: 8px; border: 1px solid #999">${detail.text}</pre>`,
)}
${status.map((line) => html`<p>${line}</p>`)}
<p><a href="${link}">${action}</a></p>
<p>${advice}</p>
</body></html>`;
  return { subject: SUBJECT_PREFIXES[cause] + title, text, html: page.toString() };
}

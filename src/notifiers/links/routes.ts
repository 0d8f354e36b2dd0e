/** Serves a signed link. Mail scanners open links, so GET only reads, and a decision takes a POST of the page's form. */
import { hasApproved } from '../../agent/types/approvers.js';
import type { Wait } from '../../agent/types/waits.js';
import { parseJson } from '../../files/parse-json.js';
import { readBytes } from '../../server/body.js';
import { answerSchema } from '../../server/decisions.js';
import { badRequest } from '../../server/http-error.js';
import type { OpenRoute, OpenRouteContext } from '../../server/open-route.js';
import type { CallerAnswer } from '../../server/types.js';
import { choicesFor, takesValue } from '../choices.js';
import { decide } from '../decide.js';
import { isOpen } from '../notice.js';
import { type Page, renderPage, TYPED, takesText } from './page.js';
import type { SignedLinks } from './signed-links.js';

const MAX_FORM_BYTES = 256 * 1024;

export function linkRoutes(links: SignedLinks): OpenRoute[] {
  const handle = async (ctx: OpenRouteContext) =>
    renderPage(await serve(links, ctx).catch((error) => pageForError(ctx, error)));
  return [
    { method: 'GET', path: links.path, handle },
    { method: 'POST', path: links.path, handle },
  ];
}

async function serve(links: SignedLinks, ctx: OpenRouteContext): Promise<Page> {
  const { request } = ctx;
  const { waitId, person } = await links.open(new URL(request.url).searchParams.get('token') ?? '');
  const access = ctx.accessFor(person);
  access.require('view');
  const { wait } = await access.wait(waitId);
  const isPost = request.method === 'POST';
  if (!isOpen(wait) || hasApproved(wait.quorum, person.name)) {
    const message = isOpen(wait) ? 'You have approved this already.' : 'This wait is no longer open.';
    return { status: isPost ? 409 : 200, message, wait };
  }
  if (!isPost) return { status: 200, wait, form: { name: person.name } };

  const fields = new URLSearchParams((await readBytes(request, MAX_FORM_BYTES)).toString());
  // A browser sends each line break as CRLF.
  const field = (name: string) => (fields.get(name) ?? '').replaceAll('\r\n', '\n');
  const form = { name: person.name, value: field('value'), note: field('note') };
  try {
    const answer = answerFrom(wait, field('choice'), form);
    const { isAccepted, message } = await decide(access, wait, answer, field('revision'));
    const now = (await ctx.client.wait(waitId)) ?? wait;
    if (isAccepted) return { status: 200, message, wait: now };
    return { status: 409, message, wait: now, form: isOpen(now) ? form : undefined };
  } catch (error) {
    return { ...pageForError(ctx, error), wait, form };
  }
}

function answerFrom(
  wait: Wait,
  choice: string,
  { value, note }: { value: string; note: string },
): CallerAnswer {
  let answer = choicesFor(wait).find(({ id }) => id === choice)?.answer;
  if (choice === TYPED && takesValue(wait)) {
    if (!value.trim()) throw badRequest('The answer is empty.');
    answer = { value: takesText(wait) ? value : parseJson('The answer', value) };
  }
  if (!answer) throw badRequest('That is not one of the answers that this wait takes now.');
  const withNote = { ...answer, note: note.trim() || undefined };
  if (!answerSchema.safeParse(withNote).success)
    throw badRequest('The note is too long, or the answer is not valid.');
  return withNote;
}

function pageForError(ctx: OpenRouteContext, error: unknown): Page {
  const { status, message } = ctx.toHttpError(error);
  return { status, message };
}

/** Decides a thread's waits with the answers in a chat request. */
import type { Wait } from '../../agent/types/waits.js';
import type { RunStatus } from '../../client/types.js';
import { type CallerAnswer, decideUnlessRepeated } from '../decisions.js';
import { HttpError } from '../http-error.js';
import type { RouteContext } from '../route.js';
import { findPendingCalls } from './pending-calls.js';

/** A client's answer. It names a wait or, for a tool that the client has offered, a call. */
export type ClientAnswer = ({ waitId: string } | { callId: string }) & {
  /** Called only if the wait is open. If it returns undefined, the wait stays open. */
  answerTo(wait: Wait): CallerAnswer | undefined;
};

/** Makes a denial, with its note cut to the length that a decision allows. */
export function denial(note?: string): CallerAnswer {
  return { approved: false, note: note?.slice(0, 10_000) };
}

/**
 * Applies the answers, and returns the ids of the waits whose decisions no worker has applied yet. An answer
 * to a closed wait is ignored, and so is an approval that has been counted already. So a request can be repeated, and a
 * chat can catch up with someone else's decision.
 */
export async function applyAnswers(
  ctx: RouteContext,
  runId: string,
  status: RunStatus | undefined,
  given: readonly ClientAnswer[],
): Promise<string[]> {
  const { access } = ctx;
  const answers = new Map<string, CallerAnswer>();
  for (const [wait, { answerTo }] of await matchOpenWaits(ctx, runId, status, given)) {
    const answer = answerTo(wait);
    if (answer) answers.set(wait.id, answer);
  }
  // Access is checked for every wait first, so a caller who may decide only some of them decides none.
  for (const [waitId, answer] of answers) await access.waitToDecide(waitId, answer);

  const decide = async ([waitId, answer]: [string, CallerAnswer]) => {
    const result = await decideUnlessRepeated(access, waitId, answer);
    return result ? [{ waitId, ...result }] : [];
  };
  const results = (await Promise.all([...answers].map(decide))).flat();
  for (const result of results) {
    if (result.status === 'invalid')
      throw new HttpError(
        422,
        'invalid_answer',
        `The wait "${result.waitId}" is still open. ${result.reason}`,
      );
  }
  return results.flatMap(({ status, waitId }) => (status === 'queued' || status === 'expired' ? waitId : []));
}

/** Pairs each answer with its open wait. Throws if an answer names a wait that the conversation never had. */
async function matchOpenWaits(
  { client }: RouteContext,
  runId: string,
  status: RunStatus | undefined,
  given: readonly ClientAnswer[],
): Promise<[Wait, ClientAnswer][]> {
  const openWaits =
    status?.waits.length && given.length ? (await findPendingCalls(client, status)).openWaits : [];
  const open: [Wait, ClientAnswer][] = [];
  let past: Wait[] | undefined;
  for (const each of given) {
    const found = openWaits.find(({ wait, callId }) =>
      'waitId' in each ? wait.id === each.waitId : wait.offered && callId === each.callId,
    );
    if (found) open.push([found.wait, each]);
    if (found || !('waitId' in each)) continue;
    past ??= status ? await client.run(runId).waits({ all: true }) : [];
    if (!past.some(({ id }) => id === each.waitId))
      throw new HttpError(404, 'unknown_wait', `This conversation has no wait with the id "${each.waitId}".`);
  }
  return open;
}

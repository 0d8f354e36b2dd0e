/** Decides a thread's waits with the answers in a chat's request. */
import type { Wait } from '../../agent/types/waits.js';
import type { RunStatus } from '../../client/types.js';
import { decideWait, type WaitAnswer } from '../decisions.js';
import { HttpError } from '../http-error.js';
import type { RouteContext } from '../route.js';
import { findPendingCalls } from './pending-calls.js';

/** A client answers a wait or, for a tool that it has offered, a call. */
export type ClientAnswer = ({ waitId: string } | { callId: string }) & {
  /** Asked only of a wait that is open. With nothing, that stays open. */
  answerTo(wait: Wait): WaitAnswer | undefined;
};

/** A denial's note is cut to what a decision can hold. */
export function denial(note?: string): WaitAnswer {
  return { approved: false, note: note?.slice(0, 10_000) };
}

/**
 * An answer to a wait that has closed is passed over, so that a request can be repeated, and a chat can catch up
 * with another's decision. Returns the waits whose decisions no worker has judged yet.
 */
export async function applyAnswers(
  call: RouteContext,
  runId: string,
  status: RunStatus | undefined,
  given: readonly ClientAnswer[],
): Promise<string[]> {
  const { access } = call;
  const answers = new Map<string, WaitAnswer>();
  for (const [wait, { answerTo }] of await openAmong(call, runId, status, given)) {
    const answer = answerTo(wait);
    if (answer) answers.set(wait.id, answer);
  }
  // Nothing is decided for a caller who may decide only some of it.
  for (const waitId of answers.keys()) await access.waitToDecide(waitId);

  const results = await Promise.all(
    [...answers].map(async ([waitId, answer]) => ({ waitId, ...(await decideWait(access, waitId, answer)) })),
  );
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

async function openAmong(
  { client }: RouteContext,
  runId: string,
  status: RunStatus | undefined,
  given: readonly ClientAnswer[],
): Promise<[Wait, ClientAnswer][]> {
  const held = status?.waits.length && given.length ? (await findPendingCalls(client, status)).held : [];
  const open: [Wait, ClientAnswer][] = [];
  let past: Wait[] | undefined;
  for (const each of given) {
    const found = held.find(({ wait, callId }) =>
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

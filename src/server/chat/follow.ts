/**
 * Follows a conversation for one chat response. The response ends when the turn ends, or when the turn is
 * paused.
 *
 * No event says that a turn is paused, because one call can be waiting while others still run. So when a wait
 * is open and the log goes quiet, `findPause` checks whether any call can still make progress without an
 * answer.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import { endsRun, type RunEvent } from '../../agent/types/events.js';
import type { Json } from '../../agent/types/json.js';
import type { Client } from '../../client/types.js';
import { leavesWaitOpen, rulesFor } from '../wait-kinds.js';
import { callsAt, findPendingCalls, type OpenWait } from './pending-calls.js';
import { type ChatUpdate, type EndUpdate, TurnReader } from './updates.js';

/** How long the log must be quiet before the run's waits are checked. */
const QUIET_MS = 25;
/**
 * How long to wait for a call that has not begun. It may be about to begin, or be queued behind a call that
 * waits, and nothing shows which.
 */
const CALL_START_MS = 3000;

/** Where to read the log, and which turns to show. A turn is always read from its start. */
export interface FollowPlan {
  runId: string;
  after: number;
  /**
   * The log's length when the request came. No drafts are sent before it, so attempts discarded there are
   * never shown.
   */
  backlog: number;
  /** The offset of a turn that the client already has a part of. */
  turn?: number;
  /** The id of the message whose answer ends the response. Without it, the first turn's end does. */
  awaited?: string;
  /** The ids of the client's own messages. Turns that answer other messages are skipped. */
  ownMessageIds?: ReadonlySet<string>;
  /** The ids of the waits whose decisions no worker has applied yet. */
  queued?: readonly string[];
}

export async function* followChat(
  client: Client,
  plan: FollowPlan,
  disconnected: AbortSignal,
): AsyncGenerator<ChatUpdate> {
  const { runId, after, backlog, ownMessageIds } = plan;
  const awaited = new Set(plan.awaited === undefined ? [] : [plan.awaited]);
  const queued = new Set(plan.queued);
  const argsOf = argsReader(client, runId);
  const finished = new AbortController();
  const signal = AbortSignal.any([disconnected, finished.signal]);
  const events = client.run(runId).events({ after, signal })[Symbol.asyncIterator]();

  let reader: TurnReader | undefined;
  let shown = false;
  let hasRunEnded = false;
  let ending: EndUpdate = { type: 'ended' };
  try {
    for (let offset = after; ; ) {
      const next = events.next();
      const quietFor = quietUntil(next);
      if (reader?.undecided.size && (await quietFor(QUIET_MS))) {
        const pause = await findPause(client, runId, offset, reader.started, queued);
        if (pause && (pause.certain || (await quietFor(CALL_START_MS))))
          return yield { type: 'paused', turn: reader.turn, openWaits: pause.openWaits };
      }
      const { done, value: event } = await next;
      if (done) break;
      offset = event.offset;

      if (event.type === 'message-received' && ownMessageIds?.has(event.messageId))
        awaited.add(event.messageId);
      if (event.type === 'message-refused' && awaited.has(event.messageId ?? ''))
        return yield { type: 'ended', error: { code: 'invalid_input', message: event.reason } };
      if (leavesWaitOpen(event) && offset > backlog) queued.delete(event.waitId ?? '');
      // A compensation that begins after the run's end is no part of any turn.
      if (event.type === 'compensation-started' && hasRunEnded) break;
      hasRunEnded = endsRun(event) || (hasRunEnded && event.type !== 'run-retried');
      if (event.type === 'turn-started') {
        const { messageId = '' } = event;
        shown = !awaited.size || offset === plan.turn || ownMessageIds?.has(messageId) === true;
        awaited.delete(messageId);
        reader = new TurnReader(offset, argsOf);
        if (shown) yield { type: 'turn', turn: offset };
      }

      const updates = (await reader?.read(event)) ?? [];
      const end = endingIn(event);
      if (reader && shown)
        yield* [...updates, ...(end ? reader.finalReply() : offset >= backlog ? reader.draft() : [])];
      if (!end) continue;
      if (event.type.startsWith('turn-') && !awaited.size) return yield end;
      // A failed run may have been retried, so the run's end counts only if the log ends there.
      ending = end;
      if (event.type.startsWith('turn-')) reader = undefined;
    }
    const noAnswer = { code: 'run_ended', message: `Run "${runId}" has ended without an answer.` } as const;
    yield { type: 'ended', error: ending.error ?? noAnswer };
  } finally {
    finished.abort();
  }
}

/** Yields the finished replies, calls and results that the log has for a plan, each with the offset of its turn. */
export async function* loggedUpdates(
  client: Client,
  { runId, after }: FollowPlan,
): AsyncGenerator<[turn: number, update: ChatUpdate]> {
  let reader: TurnReader | undefined;
  for await (const event of client.run(runId).events({ after, follow: false })) {
    if (event.type === 'turn-started') reader = new TurnReader(event.offset, argsReader(client, runId));
    if (!reader) continue;
    const updates = endingIn(event) ? reader.finalReply() : await reader.read(event);
    for (const update of updates) yield [reader.turn, update];
  }
}

function argsReader(client: Client, runId: string): (step: number, callId: string) => Promise<Json> {
  return async (step, callId) =>
    (await callsAt(client, runId, step)).find(({ id }) => id === callId)?.args ?? {};
}

function endingIn(event: RunEvent): EndUpdate | undefined {
  switch (event.type) {
    case 'turn-completed':
    case 'run-completed':
      return { type: 'ended', output: event.output, usage: event.usage };
    case 'turn-failed':
      return { type: 'ended', error: event.error, usage: event.usage };
    case 'run-failed':
    case 'run-cancelled':
      return { type: 'ended', error: event.error };
    default:
      return undefined;
  }
}

/** Returns a function that resolves with true if `ms` pass before `next` resolves or rejects. */
function quietUntil(next: Promise<unknown>): (ms: number) => Promise<boolean> {
  const arrived = new AbortController();
  const stop = () => arrived.abort(null);
  next.then(stop, stop);
  return (ms) => sleep(ms, true, { signal: arrived.signal }).catch(() => false);
}

/**
 * Returns the open waits if the turn looks paused: nothing has happened since `offset`, and none of the
 * thread's own calls is running. `certain` is false if some call has neither a result nor a wait.
 */
async function findPause(
  client: Client,
  runId: string,
  offset: number,
  started: ReadonlySet<string>,
  queued: ReadonlySet<string>,
): Promise<{ openWaits: OpenWait[]; certain: boolean } | undefined> {
  const run = client.run(runId);
  const status = await run.status();
  const { waits, lastEvent } = status;
  if (lastEvent !== offset || !waits.length || waits.some(({ id }) => queued.has(id))) return undefined;
  const { openWaits, unblockedCallIds } = await findPendingCalls(client, status);
  // `findPendingCalls` makes several reads, which are consistent only if the run has not moved meanwhile.
  if ((await run.status()).lastEvent !== offset) return undefined;
  const allPaused = waits.some((wait) => rulesFor(wait).pausesSubAgents);
  return allPaused || !unblockedCallIds.some((id) => started.has(id))
    ? { openWaits, certain: !unblockedCallIds.length }
    : undefined;
}

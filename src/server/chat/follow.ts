/** Follows a conversation for one response: until its turn ends, or can go no further without an answer. */
import { setTimeout as sleep } from 'node:timers/promises';
import type { RunEvent } from '../../agent/types/events.js';
import type { Client } from '../../client/types.js';
import { rulesFor } from '../wait-kinds.js';
import { callsAt, findPendingCalls, type OpenWait } from './pending-calls.js';
import { type ChatUpdate, type EndUpdate, TurnReader } from './updates.js';

/** A log that is quiet for this long is worth a look at the run's waits. */
const LULL_MS = 25;
/** A call that has not begun may be about to, or may be queued behind one that waits. Only time tells. */
const START_MS = 3000;

/** Where to read, and whose turns to show. A turn is always read from its start. */
export interface FollowPlan {
  runId: string;
  after: number;
  /** Up to this offset the log is in the past, so attempts that were discarded there are never shown. */
  backlog: number;
  /** A turn that the client has a part of. */
  turn?: number;
  /** The message whose answer ends the response. With none, the first turn does. */
  awaited?: string;
  /** The ids of the client's own messages. Turns that answer others are passed over. */
  mine?: ReadonlySet<string>;
  /** Waits whose decision is on its way to a worker. */
  queued?: readonly string[];
}

export async function* followChat(
  client: Client,
  course: FollowPlan,
  left: AbortSignal,
): AsyncGenerator<ChatUpdate> {
  const { runId, after, backlog, mine } = course;
  const awaited = new Set(course.awaited === undefined ? [] : [course.awaited]);
  const queued = new Set(course.queued);
  const argsOf = async (step: number, callId: string) =>
    (await callsAt(client, runId, step)).find(({ id }) => id === callId)?.args ?? {};
  const over = new AbortController();
  const signal = AbortSignal.any([left, over.signal]);
  const events = client.run(runId).events({ after, signal })[Symbol.asyncIterator]();

  let reader: TurnReader | undefined;
  let shown = false;
  let ending: EndUpdate = { type: 'ended' };
  try {
    for (let offset = after; ; ) {
      const next = events.next();
      const quietFor = quietUntil(next);
      if (reader?.undecided.size && (await quietFor(LULL_MS))) {
        const stop = await standstill(client, runId, offset, reader.started, queued);
        if (stop && (stop.certain || (await quietFor(START_MS))))
          return yield { type: 'paused', turn: reader.turn, held: stop.held };
      }
      const { done, value: event } = await next;
      if (done) break;
      offset = event.offset;

      if (event.type === 'message-received' && mine?.has(event.messageId)) awaited.add(event.messageId);
      if (event.type === 'message-refused' && awaited.has(event.messageId ?? ''))
        return yield { type: 'ended', error: { code: 'invalid_input', message: event.reason } };
      if (event.type === 'decision-refused' && offset > backlog) queued.delete(event.waitId ?? '');
      if (event.type === 'turn-started') {
        const { messageId = '' } = event;
        shown = !awaited.size || offset === course.turn || mine?.has(messageId) === true;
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
      // A run that has failed may have been retried, so its end counts only when the log ends with it.
      [ending, reader] = [end, event.type.startsWith('turn-') ? undefined : reader];
    }
    const unread = { code: 'run_ended', message: `Run "${runId}" has ended without an answer.` } as const;
    yield { type: 'ended', error: ending.error ?? unread };
  } finally {
    over.abort();
  }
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

/** Gives a function that says whether some time passes before `next` settles. */
function quietUntil(next: Promise<unknown>): (ms: number) => Promise<boolean> {
  const settled = new AbortController();
  const stop = () => settled.abort(null);
  next.then(stop, stop);
  return (ms) => sleep(ms, true, { signal: settled.signal }).catch(() => false);
}

/** The open waits, if nothing has happened since `offset`, and no call of the thread's own is under way. */
async function standstill(
  client: Client,
  runId: string,
  offset: number,
  started: ReadonlySet<string>,
  queued: ReadonlySet<string>,
): Promise<{ held: OpenWait[]; certain: boolean } | undefined> {
  const run = client.run(runId);
  const status = await run.status();
  const { waits, lastEvent } = status;
  if (lastEvent !== offset || !waits.length || waits.some(({ id }) => queued.has(id))) return undefined;
  const { held, loose } = await findPendingCalls(client, status);
  // The survey is several reads, which agree only if the run has stood still.
  if ((await run.status()).lastEvent !== offset) return undefined;
  const allPaused = waits.some((wait) => rulesFor(wait).pausesSubAgents);
  return allPaused || !loose.some((id) => started.has(id)) ? { held, certain: !loose.length } : undefined;
}

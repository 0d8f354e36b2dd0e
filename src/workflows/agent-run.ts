import {
  ApplicationFailure,
  CancellationScope,
  CancelledFailure,
  ContinueAsNew,
  condition,
  defineSignal,
  isCancellation,
  setHandler,
  upsertMemo,
  workflowInfo,
} from '@temporalio/workflow';
import { CANCELLED, type Failure, toFailure } from '../agent/errors.js';
import { isObject } from '../agent/json.js';
import { outOfTime } from '../agent/loop/limits.js';
import { runLoop } from '../agent/loop/loop.js';
import type { Ending, LoopState } from '../agent/loop/protocol.js';
import { toUsage } from '../agent/usage.js';
import { ASKED_SIGNAL, type Asked, type Closed } from './activity-types.js';
import {
  type AgentRunInput,
  type AgentRunResult,
  type AgentRunStatus,
  decide,
  status,
} from './definitions.js';
import { causeOf, Dispatcher } from './dispatch.js';
import { type Progress, temporalEffects } from './effects.js';
import { WaitRoom } from './wait-room.js';

/** What Perdure's client, or the execution before this one, adds to the input. */
interface Envelope {
  agent?: string;
  store?: string;
  ref?: string;
  resume?: LoopState;
}

/** One run of an agent. The workflow's id is the run's id. */
export async function agentRun(input: AgentRunInput): Promise<AgentRunResult> {
  const { store, ref, resume, ...request }: Envelope = isObject(input) ? input : {};
  const dispatcher = Object.assign(new Dispatcher(), { store, agent: request.agent });
  const room = new WaitRoom(dispatcher);
  const progress: Progress = { step: resume?.step ?? 0, usage: resume?.usage ?? {} };
  let closing = false;
  let closed: Closed | undefined;

  setHandler(decide, (signal) => room.receive(signal), { description: 'Answers a wait.' });
  setHandler(defineSignal<[Asked]>(ASKED_SIGNAL), (asked) => room.noteAsked(asked), {
    description: 'For Perdure alone.',
  });
  setHandler(status, () => (closed ? endedStatus(closed) : liveStatus()), {
    description: 'Where the run stands.',
  });

  function liveStatus(): AgentRunStatus {
    const { waits } = room;
    const { step, usage } = progress;
    return {
      state: waits.length ? 'waiting' : 'running',
      step,
      usage: toUsage(usage),
      waits,
      blocked: dispatcher.blocked,
    };
  }

  async function runToEnd(state: LoopState): Promise<Closed> {
    void CancellationScope.nonCancellable(() => room.serve(() => closing));
    let ending: Ending | { failure: Failure };
    try {
      ending = await inTime(state, () => runLoop(state, temporalEffects(dispatcher, room, progress)));
    } catch (error) {
      if (error instanceof ContinueAsNew) throw error;
      ending = { failure: CancellationScope.current().consideredCancelled ? CANCELLED : failureOf(error) };
    }
    await CancellationScope.nonCancellable(() => condition(() => room.drained));
    closing = true;
    return dispatcher.bookkeeping('perdure.close', ending, 'Record the end');
  }

  async function openAndRun(): Promise<Closed> {
    const opened = await dispatcher.bookkeeping(
      'perdure.open',
      ref ? { ref } : { request },
      'Record the start',
    );
    dispatcher.store = opened.store;
    if (!workflowInfo().memo?.perdure)
      upsertMemo({ perdure: { store: opened.store, digest: opened.digest } });
    return 'closed' in opened ? opened.closed : runToEnd(opened.state);
  }

  try {
    closed = await (resume && workflowInfo().continuedFromExecutionRunId ? runToEnd(resume) : openAndRun());
  } catch (error) {
    if (error instanceof ContinueAsNew) throw error;
    // Any other kind of error would have Temporal retry this workflow task for ever.
    closed = { step: progress.step, usage: toUsage(progress.usage), failure: failureOf(error) };
  }

  const { failure, step: _, ...result } = closed;
  if (!failure) return result;
  if (failure.code === 'cancelled' && CancellationScope.current().consideredCancelled) {
    throw new CancelledFailure(failure.message);
  }
  throw ApplicationFailure.nonRetryable(failure.message, failure.code, failure);
}

/** Cancels the loop at the run's deadline, if it has one, and reports that as the limit that it is. */
async function inTime({ deadline, limits }: LoopState, loop: () => Promise<Ending>): Promise<Ending> {
  if (deadline === undefined) return loop();
  if (deadline <= Date.now()) throw outOfTime(limits);
  const scope = new CancellationScope({ cancellable: true, timeout: deadline - Date.now() });
  try {
    return await scope.run(loop);
  } catch (error) {
    throw scope.consideredCancelled && !(error instanceof ContinueAsNew) ? outOfTime(limits) : error;
  }
}

function endedStatus({ step, usage, failure }: Closed): AgentRunStatus {
  const stopped = failure?.code === 'cancelled' || failure?.code === 'terminated';
  return {
    state: failure ? (stopped ? 'cancelled' : 'failed') : 'completed',
    step,
    usage,
    waits: [],
    error: failure,
  };
}

function failureOf(error: unknown): Failure {
  if (isCancellation(error)) return CANCELLED;
  const cause = causeOf(error);
  const [detail] = (cause instanceof ApplicationFailure && cause.details) || [];
  return isObject(detail) && typeof detail.code === 'string'
    ? (detail as unknown as Failure)
    : toFailure(cause);
}

import { randomUUID } from 'node:crypto';
import { nextCompensationStep } from '../activities/compensation/next-step.js';
import { modelStep } from '../activities/model/model-step.js';
import { closeOrCompensate } from '../activities/run/close.js';
import { openRun } from '../activities/run/open.js';
import type { WorkerRuntimeOptions } from '../activities/runtime/runtime-options.js';
import { WorkerRuntime } from '../activities/runtime/worker-runtime.js';
import { toolCall } from '../activities/tool/tool-call.js';
import { unlessAborted, withDeadline } from '../activities/user-code/deadline.js';
import { applyDecision } from '../activities/waits/decide.js';
import { deliverWaitUpdates } from '../activities/waits/deliver-updates.js';
import { notify } from '../activities/waits/notify.js';
import { openWait } from '../activities/waits/open-wait.js';
import type { Awaitable } from '../agent/define/context.js';
import type { AnyAgent, OutputOfAgent, RunInput } from '../agent/define/run-input.js';
import { toRequest } from '../agent/define/schemas.js';
import { runCompensation } from '../agent/loop/compensation.js';
import { outOfTime } from '../agent/loop/limits.js';
import { runLoop } from '../agent/loop/loop.js';
import type { Effects, Resolution } from '../agent/loop/protocol.js';
import {
  CANCELLED,
  type Failure,
  PerdureError,
  RunError,
  RunFailure,
  toFailure,
} from '../agent/types/errors.js';
import type { RunEvent } from '../agent/types/events.js';
import type { Json } from '../agent/types/json.js';
import type { Message } from '../agent/types/messages.js';
import { toUsage, type Usage } from '../agent/types/usage.js';
import type { Wait } from '../agent/types/waits.js';
import { readEvents } from '../store/records/events.js';
import { readEnding, readRun } from '../store/records/runs.js';
import { findWait } from '../store/records/waits.js';
import { openStore } from '../store/store.js';
import type { OpenRunInput } from '../workflows/activity-types.js';

/** The decision that the `onWait` option of `runDirect` returns. */
export type WaitAnswer = (
  | { approved: boolean; args?: Json; always?: boolean }
  | { value: Json }
  | { abort: true }
) & { note?: string; by?: string; groups?: readonly string[] };

export interface DirectOptions extends Pick<WorkerRuntimeOptions, 'models' | 'downloads'> {
  /** Answers each wait, and is called again while the wait needs more approvers. Without this function, a run that opens a wait fails. */
  onWait?(wait: Wait): Awaitable<WaitAnswer>;
  /** Sub-agents that tools refer to by name, or test doubles that replace sub-agents of the same name. */
  agents?: readonly AnyAgent[];
  /** Cancels the run. */
  signal?: AbortSignal;
}

export interface DirectResult<Output> {
  output: Output;
  usage: Usage;
  messages: Message[];
  events: RunEvent[];
}

const RUN_ID = 'direct';

/**
 * Runs an agent in this process, with the same loop but without Temporal. Nothing is persisted or retried. The first
 * error fails the run with a `RunError`, whose `cause` is that error.
 *
 * @example
 * const { output } = await runDirect(support, { prompt: 'Refund me.', onWait: () => ({ approved: true }) });
 */
export async function runDirect<A extends AnyAgent>(
  agent: A,
  options: RunInput<A> & DirectOptions,
): Promise<DirectResult<OutputOfAgent<A>>> {
  const { failure, cause, ...result } = await traceDirect(agent, options);
  if (failure) throw Object.assign(new RunError(RUN_ID, failure, result.usage), { cause });
  return result as DirectResult<OutputOfAgent<A>>;
}

/** Like `runDirect`, but a failed run does not throw. Its failure is returned along with its messages and events. */
export async function traceDirect(
  agent: AnyAgent,
  options: RunInput & DirectOptions,
): Promise<DirectResult<Json | undefined> & { failure?: Failure; cause?: unknown }> {
  const { onWait, signal, models, downloads, agents = [], ...input } = options;
  const request = toRequest(agent?.name, input);
  const runtime = new WorkerRuntime(await openStore(':memory:'), {
    agents: [agent, ...agents],
    models,
    downloads,
  });
  const cancellation = new AbortController();
  const cancel = () => cancellation.abort(new RunFailure(CANCELLED));
  if (signal?.aborted) cancel();
  signal?.addEventListener('abort', cancel);
  try {
    const cause = await drive(
      { runtime, onWait, decisions: new Map() },
      RUN_ID,
      { request },
      cancellation.signal,
    );
    await deliverWaitUpdates(runtime, cancellation.signal);
    return { ...(await collect(runtime)), cause };
  } finally {
    signal?.removeEventListener('abort', cancel);
    await runtime.close();
  }
}

interface Driver {
  runtime: WorkerRuntime;
  onWait: DirectOptions['onWait'];
  /** The decisions by wait id. Sub-agents that reach the same limit share one wait, so `onWait` is asked only once. */
  decisions: Map<string, Promise<Resolution>>;
}

/** Runs a run to its end. If the run failed, it returns the error that caused the failure. */
async function drive(
  driver: Driver,
  runId: string,
  input: OpenRunInput,
  parent: AbortSignal,
): Promise<unknown> {
  const opened = await openRun(driver.runtime, { runId }, input, { mayBeInternal: true });
  if (!('state' in opened)) return undefined;
  const { deadline = Number.POSITIVE_INFINITY, limits } = opened.state;
  let cause: unknown;
  const ending = await withDeadline(
    parent,
    deadline - Date.now(),
    () => outOfTime(limits),
    async (signal) => {
      if (opened.flow || opened.conversation) {
        throw new PerdureError(
          'invalid_input',
          'Flows and conversations need Temporal. Use createTestEnvironment.',
        );
      }
      return runLoop(opened.state, directEffects(driver, runId, signal));
    },
  ).catch((error) => {
    cause = error instanceof Error && error.cause ? error.cause : error;
    return { failure: toFailure(error) };
  });
  const { runtime } = driver;
  if (!(await closeOrCompensate(runtime, { runId }, ending)).compensate) return cause;
  const stoppedBy = await runCompensation({
    ...directEffects(driver, runId, new AbortController().signal),
    nextStep: () => nextCompensationStep(runtime, { runId }),
  }).then(() => undefined, toFailure);
  await closeOrCompensate(runtime, { runId }, { compensated: true, stoppedBy });
  return cause;
}

function directEffects(driver: Driver, runId: string, signal: AbortSignal): Effects {
  const { runtime, onWait, decisions } = driver;

  async function ask(waitId: string): Promise<Resolution> {
    const found = await runtime.store.read((db) => findWait(db, waitId));
    if (found?.resolution) return found.resolution;
    if (!onWait || !found) {
      const { tool, kind } = found?.wait ?? {};
      throw new RunFailure({
        code: 'invalid_input',
        message: `${tool ? `The call to "${tool}"` : 'The run'} has opened a wait of kind ${kind}. Give runDirect an onWait function.`,
      });
    }
    const answer = await unlessAborted(signal, (async () => onWait(found.wait))());
    const { resolution, refused } = await applyDecision(
      runtime,
      { runId: found.wait.runId },
      { ...answer, waitId },
      randomUUID(),
    );
    if (resolution) return resolution;
    if (!refused) return ask(waitId);
    throw new RunFailure({
      code: 'invalid_input',
      message: `The answer from onWait was refused. ${refused}`,
    });
  }

  function decide(waitId: string): Promise<Resolution> {
    const decided = decisions.get(waitId) ?? ask(waitId);
    decisions.set(waitId, decided);
    return decided;
  }

  return {
    checkpoint: async () => signal.throwIfAborted(),
    progress: () => undefined,
    // The runtime has no throttles, so no work is redirected to a throttle queue.
    model: (state) => modelStep(runtime, { runId }, state, signal) as ReturnType<Effects['model']>,
    call: (ref) =>
      toolCall(runtime, { runId }, ref, signal, async ({ id }) => void (await decide(id))) as ReturnType<
        Effects['call']
      >,
    async wait(ref) {
      const opened = await openWait(runtime, { runId }, ref);
      if (opened.notify)
        await notify(runtime, { runId }, { waitId: opened.wait.id, reminder: 0 }, signal).catch(
          () => undefined,
        );
      return opened.resolution ?? decide(opened.wait.id);
    },
    async delegate({ id, ref }) {
      await drive(driver, id, { ref }, signal);
      signal.throwIfAborted();
    },
  };
}

function collect({ store }: WorkerRuntime): Promise<DirectResult<Json | undefined> & { failure?: Failure }> {
  return store.read(async (db) => {
    const run = await readRun(db, RUN_ID);
    const ending = await readEnding(db, RUN_ID);
    const messages = structuredClone(await store.content.transcript(db, run.head));
    const events = [];
    for await (const event of readEvents(db, RUN_ID, 0)) events.push(event);
    return {
      output: ending?.failure ? undefined : ending?.output,
      failure: ending?.failure,
      usage: toUsage(run.usage),
      messages,
      events,
    };
  });
}

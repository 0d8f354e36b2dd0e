import { randomUUID } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import { unlessAborted } from '../activities/deadline.js';
import { judgeSignal } from '../activities/decide.js';
import { Host, type HostOptions } from '../activities/host.js';
import { closeRun, openRun } from '../activities/lifecycle.js';
import { modelStep } from '../activities/model-step.js';
import { openWait } from '../activities/open-wait.js';
import { toolCall } from '../activities/tool-call.js';
import type { Awaitable } from '../agent/context.js';
import { CANCELLED, RunError, Stop, toFailure } from '../agent/errors.js';
import type { RunEvent } from '../agent/events.js';
import type { Json } from '../agent/json.js';
import { outOfTime } from '../agent/loop/limits.js';
import { runLoop } from '../agent/loop/loop.js';
import type { Effects, Resolution } from '../agent/loop/protocol.js';
import type { Message } from '../agent/messages.js';
import type { AnyAgent, OutputOfAgent, RunInput } from '../agent/run-input.js';
import { toRequest } from '../agent/shapes.js';
import { toUsage, type Usage } from '../agent/usage.js';
import type { Wait } from '../agent/waits.js';
import { readEvents } from '../store/events.js';
import { readEnding, readRun } from '../store/runs.js';
import { openStore } from '../store/store.js';
import { findWait } from '../store/waits.js';

export type WaitAnswer =
  { approved: boolean; args?: Json; note?: string; by?: string } | { value: Json; by?: string };

export interface DirectOptions extends Pick<HostOptions, 'models' | 'downloads'> {
  /** Answers each wait. Without it, a run that has to wait fails. */
  onWait?(wait: Wait): Awaitable<WaitAnswer>;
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
 * Runs an agent in this process, with the same loop and no Temporal. Nothing is kept and nothing is
 * retried: the first error fails the run, with a `RunError` whose `cause` is that error.
 *
 * @example
 * const { output } = await runDirect(support, { prompt: 'Refund me.', onWait: () => ({ approved: true }) });
 */
export async function runDirect<A extends AnyAgent>(
  agent: A,
  options: RunInput<A> & DirectOptions,
): Promise<DirectResult<OutputOfAgent<A>>> {
  const { onWait, signal, models, downloads, ...input } = options;
  const request = toRequest(agent?.name, input);
  const host = new Host(await openStore(':memory:'), { agents: [agent], models, downloads });
  const cancellation = new AbortController();
  setMaxListeners(0, cancellation.signal);
  const cancel = () => cancellation.abort(new Stop(CANCELLED));
  if (signal?.aborted) cancel();
  signal?.addEventListener('abort', cancel);
  let timer: NodeJS.Timeout | undefined;
  try {
    const opened = await openRun(host, RUN_ID, { request });
    let cause: unknown;
    if ('state' in opened) {
      const { deadline = Number.POSITIVE_INFINITY, limits } = opened.state;
      const left = deadline - Date.now();
      if (left < 2 ** 31) timer = setTimeout(() => cancellation.abort(outOfTime(limits)), left);
      const ending = await runLoop(opened.state, directEffects(host, cancellation.signal, onWait)).catch(
        (error) => {
          cause = error instanceof Error && error.cause ? error.cause : error;
          return { failure: toFailure(error) };
        },
      );
      await closeRun(host, RUN_ID, ending);
    }
    return (await collect(host, cause)) as DirectResult<OutputOfAgent<A>>;
  } finally {
    clearTimeout(timer);
    signal?.removeEventListener('abort', cancel);
    await host.close();
  }
}

function directEffects(host: Host, signal: AbortSignal, onWait: DirectOptions['onWait']): Effects {
  async function decide(waitId: string): Promise<Resolution> {
    const found = await host.store.read((db) => findWait(db, waitId));
    if (found?.resolution) return found.resolution;
    if (!onWait || !found) {
      const { tool, kind } = found?.wait ?? {};
      throw new Stop({
        code: 'invalid_input',
        message: `The call to "${tool}" has opened a wait of kind ${kind}. Give runDirect an onWait function.`,
      });
    }
    const answer = await unlessAborted(signal, (async () => onWait(found.wait))());
    const { resolution, refused } = await judgeSignal(host, RUN_ID, { ...answer, waitId }, randomUUID());
    if (resolution) return resolution;
    throw new Stop({ code: 'invalid_input', message: `The answer from onWait was refused. ${refused}` });
  }

  return {
    checkpoint: async () => signal.throwIfAborted(),
    progress: () => undefined,
    model: (state) => modelStep(host, RUN_ID, state, signal),
    call: (ref) => toolCall(host, RUN_ID, ref, signal, async ({ id }) => void (await decide(id))),
    async wait(ref) {
      const { wait, resolution } = await openWait(host, RUN_ID, ref);
      return resolution ?? decide(wait.id);
    },
  };
}

function collect({ store }: Host, cause: unknown): Promise<DirectResult<unknown>> {
  return store.read(async (db) => {
    const run = await readRun(db, RUN_ID);
    const ending = await readEnding(db, RUN_ID);
    const usage = toUsage(run.usage);
    if (ending?.failure) throw Object.assign(new RunError(RUN_ID, ending.failure, usage), { cause });
    const messages = structuredClone(await store.content.transcript(db, run.head));
    return {
      output: ending?.output,
      usage,
      messages,
      events: await readEvents(db, RUN_ID, 0, run.lastEvent),
    };
  });
}

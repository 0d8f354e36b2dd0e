import { PerdureError, toFailure } from '../../agent/types/errors.js';
import type { AttemptToken } from '../../store/records/attempt-token.js';
import type { RunEnding, RunRecord } from '../../store/records/runs.js';
import { createStepContext } from '../context/create-step-context.js';
import type { StepContext } from '../context/step-context.js';
import type { WorkerRuntime } from '../runtime/worker-runtime.js';
import { withDeadline } from '../user-code/deadline.js';
import { callUserCode } from '../user-code/errors.js';

const END_HOOKS_TIMEOUT_MS = 30_000;

/** Runs the `onRunStart` hooks in order, before a run's first request. Once all have passed, they do not run again. */
export async function runStartHooks({ worker, token, run, agent, ctx }: StepContext): Promise<void> {
  const { startHooksDone, conversation, fork } = run.attributes;
  // A conversation checks at every step, because its first turn may have failed before the hooks passed.
  if (startHooksDone || !(conversation || ctx.step === (fork?.from ?? 1))) return;
  const withStartHook = agent.capabilities.filter(({ onRunStart }) => onRunStart);
  if (withStartHook.length === 0 && !conversation) return;
  for (const { name, onRunStart } of withStartHook) {
    await callUserCode(`The onRunStart hook of capability "${name}"`, ctx.signal, () => onRunStart?.(ctx));
  }
  await worker.store.writeAs(token, async (writer) =>
    Object.assign(writer.run.attributes, { startHooksDone: true }),
  );
}

/**
 * Runs the `onRunEnd` hooks in reverse order. A hook cannot change how the run ends, so errors are returned as
 * warnings. The run is marked as closing first, for the reason given in `inbox/late-messages.ts`.
 */
export async function runEndHooks(
  worker: WorkerRuntime,
  token: AttemptToken,
  run: RunRecord,
  ending: RunEnding,
): Promise<string[]> {
  const withEndHook = worker.capabilitiesOf(run).filter(({ onRunEnd }) => onRunEnd);
  if (withEndHook.length === 0 || run.endedAt || run.step === 0) return [];
  await worker.store.writeAs(
    token,
    async (writer) => Object.assign(writer.run.attributes, { closing: true }),
    { durable: false },
  );
  const warnings: string[] = [];
  const warn = (error: unknown) => void warnings.push(toFailure(error).message);
  const timedOut = () => new PerdureError('hook_failed', 'The onRunEnd hooks took more than 30 s.');
  await withDeadline(new AbortController().signal, END_HOOKS_TIMEOUT_MS, timedOut, async (signal) => {
    const { ctx } = await createStepContext(worker, token, run, {
      step: run.step,
      part: 'end',
      signal,
      agent: run.agent,
    });
    for (const { name, onRunEnd } of withEndHook.reverse()) {
      const end = structuredClone(ending.failure ? { error: ending.failure } : { output: ending.output });
      await callUserCode(`The onRunEnd hook of capability "${name}"`, signal, () =>
        onRunEnd?.(end, ctx),
      ).catch(warn);
    }
  }).catch(warn);
  return warnings;
}

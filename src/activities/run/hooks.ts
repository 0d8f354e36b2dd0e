import { PerdureError, toFailure } from '../../agent/types/errors.js';
import type { RunEnding, RunRecord } from '../../store/records/runs.js';
import { enterScope } from '../context/create-step-context.js';
import type { Scope } from '../context/step-context.js';
import type { Host } from '../runtime/worker-runtime.js';
import { withDeadline } from '../user-code/deadline.js';
import { callUser } from '../user-code/errors.js';

const END_TIMEOUT_MS = 30_000;

/** Runs the `onRunStart` hooks in order, before a run's first request. Once they have all passed, they are left out. */
export async function startHooks({ host, run, agent, ctx }: Scope): Promise<void> {
  const { started, conversation, fork } = run.facts;
  // A conversation's first turn may have failed before they passed.
  if (started || !(conversation || ctx.step === (fork?.from ?? 1))) return;
  const starters = agent.capabilities.filter(({ onRunStart }) => onRunStart);
  if (starters.length === 0 && !conversation) return;
  for (const { name, onRunStart } of starters) {
    await callUser(`The onRunStart hook of capability "${name}"`, ctx.signal, () => onRunStart?.(ctx));
  }
  await host.store.writeRun(run.id, async (writer) => Object.assign(writer.run.facts, { started: true }));
}

/** Runs the `onRunEnd` hooks, last first. The end is settled, so what goes wrong is returned as warnings. */
export async function endHooks(host: Host, run: RunRecord, ending: RunEnding): Promise<string[]> {
  const enders = host.capabilitiesOf(run).filter(({ onRunEnd }) => onRunEnd);
  if (enders.length === 0 || run.endedAt || run.step === 0) return [];
  const warnings: string[] = [];
  const warn = (error: unknown) => void warnings.push(toFailure(error).message);
  const timedOut = () => new PerdureError('hook_failed', 'The onRunEnd hooks took more than 30 s.');
  await withDeadline(new AbortController().signal, END_TIMEOUT_MS, timedOut, async (signal) => {
    const { ctx } = await enterScope(host, run, run.step, 'end', signal, run.agent);
    for (const { name, onRunEnd } of enders.reverse()) {
      const end = structuredClone(ending.failure ? { error: ending.failure } : { output: ending.output });
      await callUser(`The onRunEnd hook of capability "${name}"`, signal, () => onRunEnd?.(end, ctx)).catch(
        warn,
      );
    }
  }).catch(warn);
  return warnings;
}

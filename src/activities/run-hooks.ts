import { PerdureError, toFailure } from '../agent/errors.js';
import type { RunEnding, RunRecord } from '../store/runs.js';
import { keys, readWork, writeWork } from '../store/work.js';
import { callUser } from './blame.js';
import { withDeadline } from './deadline.js';
import type { Host } from './host.js';
import { enterScope, type Scope } from './scope.js';

const END_TIMEOUT_MS = 30_000;

/** Runs the `onRunStart` hooks in order. Once they have all passed, a retry of the step leaves them out. */
export async function startHooks({ host, run, agent, ctx }: Scope): Promise<void> {
  const starters = agent.capabilities.filter(({ onRunStart }) => onRunStart);
  if (starters.length === 0) return;
  for (const { name, onRunStart } of starters) {
    await callUser(`The onRunStart hook of capability "${name}"`, ctx.signal, () => onRunStart?.(ctx));
  }
  await host.store.write(async (db) => {
    const work = await readWork(db, run.id, keys.reply(1));
    await writeWork(db, run.id, keys.reply(1), { ...work, progress: { ...work.progress, started: true } });
  });
}

/** Runs the `onRunEnd` hooks, last first. The end is settled, so what goes wrong is returned as warnings. */
export async function endHooks(host: Host, run: RunRecord, ending: RunEnding): Promise<string[]> {
  const enders = host.capabilitiesOf(run).filter(({ onRunEnd }) => onRunEnd);
  if (enders.length === 0 || run.endedAt || run.step === 0) return [];
  const warnings: string[] = [];
  const warn = (error: unknown) => void warnings.push(toFailure(error).message);
  const timedOut = () => new PerdureError('hook_failed', 'The onRunEnd hooks took more than 30 s.');
  await withDeadline(new AbortController().signal, END_TIMEOUT_MS, timedOut, async (signal) => {
    const { ctx } = await enterScope(host, run, run.step, 'end', signal);
    for (const { name, onRunEnd } of enders.reverse()) {
      const end = structuredClone(ending.failure ? { error: ending.failure } : { output: ending.output });
      await callUser(`The onRunEnd hook of capability "${name}"`, signal, () => onRunEnd?.(end, ctx)).catch(
        warn,
      );
    }
  }).catch(warn);
  return warnings;
}

/** Measures each subject in turn at a real model's pace, each on a Temporal server of its own. */
import type { Sizes } from '../figures.js';
import { startTestbed, type Testbed } from '../testbed.js';
import { type Load, measureLoad, warmUp } from './load.js';
import { cancelDelay, type MegabyteTimes, megabyteTimes, recoveryDelay, rowsKept } from './single-runs.js';
import { type Subject, type SubjectName, TITLES, withSubject } from './subjects.js';

export const PARTS = ['load', 'rows', 'cancel', 'recovery', 'arguments'] as const;

export interface PaceOptions {
  subjects: readonly SubjectName[];
  parts: readonly (typeof PARTS)[number][];
  sizes: Sizes;
  profile?: string;
}

export interface SubjectResult {
  loads: Load[];
  rows?: number;
  cancel?: number;
  recovery?: number;
  megabyte?: MegabyteTimes;
}

export type PaceResults = Partial<Record<SubjectName, SubjectResult>>;

export async function pace(options: PaceOptions): Promise<PaceResults> {
  const results: PaceResults = {};
  for (const name of options.subjects) {
    const testbed = await startTestbed(options.profile);
    results[name] = await withSubject(testbed, name, (subject) =>
      measure(testbed, name, subject, options),
    ).finally(testbed.close);
  }
  return results;
}

async function measure(testbed: Testbed, name: SubjectName, subject: Subject, { parts, sizes }: PaceOptions) {
  const result: SubjectResult = { loads: [] };
  const { perdure } = subject;
  await warmUp(subject, sizes.pace);
  for (const runs of parts.includes('load') ? sizes.pace.runs : []) {
    // One run alone shows only a token's delay, and only Perdure's runs have a reader.
    if (runs === 1 && !perdure && sizes.pace.runs.length > 1) continue;
    const load = await measureLoad(testbed, subject, runs, sizes.pace);
    console.log(describe(name, load));
    result.loads.push(load);
  }
  if (!perdure) return result;
  if (parts.includes('rows')) result.rows = await rowsKept(perdure, sizes);
  if (!sizes.pace.slowPartsOn.includes(name)) return result;
  if (parts.includes('cancel')) result.cancel = await cancelDelay(testbed, perdure, sizes);
  if (parts.includes('recovery')) result.recovery = await recoveryDelay(testbed, perdure, sizes);
  // This part comes last, because it may kill the worker.
  if (parts.includes('arguments')) result.megabyte = await megabyteTimes(testbed, perdure, sizes);
  return result;
}

export const total = (parts: Record<string, number>) =>
  Object.values(parts).reduce((sum, each) => sum + each, 0);

/** Says where the CPU time and the Actions of one measurement went. */
function describe(name: SubjectName, { runs, cpu, actions, runTime, tokenDelay, repeatedRequests }: Load) {
  const split = (parts: Record<string, number>, digits: number) => {
    const used = Object.entries(parts).filter(([, value]) => value > 0);
    const terms = used.map(([part, value]) => `${part} ${value.toFixed(digits)}`);
    return `${total(parts).toFixed(digits)} = ${terms.join(' + ')}`;
  };
  return [
    `${TITLES[name]}, ${runs} at once`,
    `CPU per step, ms: ${split(cpu.byProcess, 0)}. The whole machine: ${cpu.machine.toFixed(0)}`,
    actions && `Actions per step: ${split(actions, 2)}`,
    `Run time, p95: ${(runTime / 1000).toFixed(1)} s. Repeated requests: ${repeatedRequests}`,
    tokenDelay !== undefined && `Token to reader, p95: ${tokenDelay.toFixed(0)} ms`,
  ]
    .filter(Boolean)
    .join('\n  ');
}

import { isDeepStrictEqual as same } from 'node:util';
import { budgetKept, pausedRunsWake } from './check-budgets.js';
import { effectsUndone } from './check-compensation.js';
import { decisionsKept } from './check-decisions.js';
import { quorumsMet } from './check-quorums.js';
import { readersAgree, repliesBoughtOnce } from './check-replies.js';
import { type Evidence, evidenceOn, isAboutUndo, labelOf, mayRun, transcriptsOf } from './evidence.js';
import { type Entry, only } from './ledger.js';
import {
  type Call,
  callsIn,
  expectedOutputs,
  isOnce,
  type Job,
  promptsOf,
  receiptsIn,
  scriptsIn,
  tenantsIn,
} from './workload.js';

const CHECKS = {
  ending: endsRight,
  once: startsOnce,
  retry: retriesRepeatNothing,
  approval: runsOnlyIfApproved,
  quorum: quorumsMet,
  decision: decisionsKept,
  compensation: effectsUndone,
  budget: pausedRunsWake,
  reply: repliesBoughtOnce,
  reader: readersAgree,
};

export interface Violation {
  check: keyof typeof CHECKS | 'trouble';
  /** The run, or for a budget the tenant. */
  run: string;
  message: string;
}

export function findViolations(jobs: Job[], entries: readonly Entry[]): Violation[] {
  const checked = jobs.flatMap((job) => {
    const evidence = evidenceOn(job, entries);
    return (Object.keys(CHECKS) as (keyof typeof CHECKS)[]).flatMap((check) =>
      [...CHECKS[check](evidence)].map((message) => ({ check, run: job.name, message })),
    );
  });
  const troubles = only(entries, 'trouble').map(({ run, message }) => ({
    check: 'trouble' as const,
    run,
    message,
  }));
  const overspent = tenantsIn(jobs).flatMap(({ name }) => {
    const runs = jobs.filter(({ tenant }) => tenant?.name === name).map((job) => evidenceOn(job, entries));
    return [...budgetKept(name, runs, entries)].map((message) => ({
      check: 'budget' as const,
      run: name,
      message,
    }));
  });
  return [...troubles, ...checked, ...overspent];
}

function* endsRight(evidence: Evidence): Generator<string> {
  const { job, entries, ending } = evidence;
  const plannedState = !job.undo ? 'completed' : job.undo.cancelAt ? 'cancelled' : 'failed';
  if (ending.state !== plannedState) return yield `Its state is ${ending.state}.`;
  const starts = only(entries, 'tool-started');
  const distinct = (of: (start: (typeof starts)[number]) => string) => new Set(starts.map(of)).size;
  const pairs = distinct(({ label, key }) => `${label} ${key}`);
  if (pairs !== distinct(({ label }) => label) || pairs !== distinct(({ key }) => key))
    yield 'Its calls and their idempotency keys do not match one to one.';
  if (job.undo) return;

  const runs = (call: Call) => mayRun(evidence, call);
  const outputs = only(entries, 'output').map(({ output }) => String(output));
  const expected = expectedOutputs(job, runs);
  if (!same(outputs.map(receiptsIn), expected))
    yield `Its outputs are ${JSON.stringify(outputs)}, and should have ${JSON.stringify(expected)}.`;
  if (ending.output !== outputs.at(-1))
    yield 'The output on record is not the one that its client was given.';

  const transcripts = transcriptsOf(evidence);
  for (const script of scriptsIn(job).slice(job.kind === 'flow' ? 1 : 0)) {
    const [found, ...more] = transcripts.filter((each) => each.script === script.name);
    if (!found || more.length) {
      yield `Script ${script.name} has ${found ? more.length + 1 : 'no'} runs.`;
      continue;
    }
    if (!same(found.prompts, promptsOf(script)))
      yield `${script.name} has the prompts ${found.prompts.join(' ')}`;
    const shape = found.messages.flatMap((message) =>
      message.role === 'tool' ? [message.outcome] : message.role === 'assistant' ? ['reply'] : [],
    );
    const planned = script.steps.flatMap((calls) => [
      'reply',
      ...calls.map((call) => (runs(call) ? 'success' : 'denied')),
    ]);
    if (!same(shape, planned))
      yield `The transcript of ${script.name} goes ${shape}, and should go ${planned}.`;
  }

  const effects = only(entries, 'tool-effect');
  for (const call of callsIn(job).filter((each) => !each.helper && runs(each))) {
    if (!effects.some(({ label }) => label === call.label)) yield `${call.label} never took effect.`;
  }
}

/** Each start after the first needs an operator to have asked for it, and then there is still one effect. */
function* startsOnce({ job, entries }: Evidence) {
  for (const { label } of callsIn(job).filter(({ tool }) => isOnce(tool))) {
    const retries = new Set<string>();
    let starts = 0;
    for (const entry of entries) {
      if (
        entry.type === 'decision-sent' &&
        labelOf(entry.wait) === label &&
        !isAboutUndo(entry.wait) &&
        same(entry.answer.value, { action: 'retry' })
      )
        retries.add(entry.wait.id);
      if (entry.type === 'tool-started' && entry.label === label && ++starts > retries.size + 1)
        yield `${label} was started again on ${entry.worker}, and nobody had asked for that.`;
    }
    const effects = only(entries, 'tool-effect').filter((effect) => effect.label === label).length;
    if (effects > 1) yield `${label} took effect ${effects} times.`;
  }
}

/** A run is retried once for each failure, unless it is compensated. A call that had finished is neither started nor logged again. */
function* retriesRepeatNothing({ job, ending }: Evidence) {
  const events = ending.log.map((event) => (event.type === 'sub-agent' ? event.event : event));
  const count = (type: string) => ending.log.filter((event) => event.type === type).length;
  if (count('run-retried') !== (job.undo ? 0 : count('run-failed')))
    yield `It failed ${count('run-failed')} times, and was retried ${count('run-retried')} times.`;
  const finished = new Set<string>();
  for (const event of events) {
    if (event.type !== 'tool-started' && event.type !== 'tool-finished') continue;
    if (finished.has(event.callId)) yield `Call ${event.callId} had finished, and then has ${event.type}.`;
    if (event.type === 'tool-finished' && event.outcome === 'success') finished.add(event.callId);
  }
}

function* runsOnlyIfApproved(evidence: Evidence) {
  const { job, entries } = evidence;
  for (const call of callsIn(job).filter(({ verdict }) => verdict)) {
    const start = entries.findIndex((entry) => entry.type === 'tool-started' && entry.label === call.label);
    if (start < 0) continue;
    const sent = only(entries.slice(0, start), 'decision-sent');
    if (!mayRun(evidence, call)) yield `${call.label} was denied, and ran.`;
    else if (!sent.some(({ wait, answer }) => labelOf(wait) === call.label && answer.approved))
      yield `${call.label} ran before anyone had approved it.`;
  }
}

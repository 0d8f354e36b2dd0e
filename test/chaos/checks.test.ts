import type { RunEvent } from 'perdure';
import { expect, test } from 'vitest';
import { findViolations, type Violation } from './checks.js';
import { countCoverage, neverSeen } from './coverage.js';
import { type Entry, type EntryOf, only } from './ledger.js';
import { CHARGED, DENIED, JOB, RACED, sampleLedger } from './sample.js';
import { planJobs } from './workload.js';

function nth<Type extends Entry['type']>(ledger: Entry[], type: Type, n = 0): EntryOf<Type> {
  const entry = only(ledger, type).at(n);
  if (!entry) throw new Error(`The sample has no ${type} entry ${n}.`);
  return entry;
}
const ending = (ledger: Entry[]) => nth(ledger, 'ending').ending;
const messages = (ledger: Entry[]) => ending(ledger).transcripts[0]?.messages ?? [];
const remove = (ledger: Entry[], entry: Entry) => ledger.splice(ledger.indexOf(entry), 1);
const toEnd = (ledger: Entry[], entry: Entry) => ledger.push(...remove(ledger, entry));
const record = (ledger: Entry[], label: string, decision?: object) =>
  Object.assign(ending(ledger).waits.find(({ id }) => id === `wait-${label}`) ?? {}, { decision });
const DENIAL = { by: 'denier', approved: false, at: '' };

const SPOILT: [string, Violation['check'], RegExp, (ledger: Entry[]) => unknown][] = [
  ['a run that failed', 'ending', /state is failed/, (l) => Object.assign(ending(l), { state: 'failed' })],
  ['a run that vanished', 'ending', /state is unknown/, (l) => remove(l, nth(l, 'ending'))],
  ['a wrong output', 'ending', /outputs are/, (l) => Object.assign(nth(l, 'output'), { output: 'Done.' })],
  ['an output that changed', 'ending', /on record/, (l) => Object.assign(ending(l), { output: 'Done.' })],
  ['a run made twice', 'ending', /has 2 runs/, (l) => ending(l).transcripts.push(...ending(l).transcripts)],
  ['a message read twice', 'ending', /prompts/, (l) => messages(l).push(...messages(l).slice(0, 1))],
  ['a missing result', 'ending', /transcript of/, (l) => messages(l).splice(2, 1)],
  ['a result with no effect', 'ending', /never took effect/, (l) => remove(l, nth(l, 'tool-effect'))],
  ['a key that changed', 'ending', /keys/, (l) => Object.assign(nth(l, 'tool-started', -1), { key: 'new' })],
  ['a second start', 'once', /started again/, (l) => l.push(nth(l, 'tool-started'))],
  ['two starts for one retry', 'once', /started again/, (l) => l.push(nth(l, 'tool-started', -1))],
  ['a start ahead of its retry', 'once', /started again/, (l) => toEnd(l, nth(l, 'decision-sent', -1))],
  ['a second effect', 'once', /2 times/, (l) => l.push(nth(l, 'tool-effect', -1))],
  [
    'a failure that no retry took back',
    'retry',
    /failed 1 times/,
    (l) => ending(l).log.push({ type: 'run-failed' } as RunEvent),
  ],
  [
    'a finished call that was started again',
    'retry',
    /had finished/,
    (l) => {
      const call = { callId: 'call-0', outcome: 'success' };
      ending(l).log.push(...['tool-finished', 'tool-started'].map((type) => ({ type, ...call }) as RunEvent));
    },
  ],
  [
    'a denied call that ran',
    'approval',
    /denied, and ran/,
    (l) => l.push({ ...nth(l, 'tool-started'), label: DENIED }),
  ],
  ['a call that ran after losing its race', 'approval', /denied, and ran/, (l) => record(l, RACED, DENIAL)],
  ['a start ahead of its approval', 'approval', /before anyone/, (l) => toEnd(l, nth(l, 'decision-sent'))],
  ['an applied decision that was lost', 'decision', /"applied".*no decision/, (l) => record(l, CHARGED)],
  ['a queued decision that was lost', 'decision', /"queued".*no decision/, (l) => record(l, DENIED)],
  [
    'a queued decision that a later one overtook',
    'decision',
    /"queued".*"late"/,
    (l) => {
      l.push({ ...nth(l, 'decision-sent', 2), answer: { by: 'late', approved: false } });
      record(l, DENIED, { ...DENIAL, by: 'late' });
    },
  ],
  [
    'two winners of a race',
    'decision',
    /denier.*"applied"/,
    (l) => Object.assign(nth(l, 'decision-reported', 1).result, { status: 'applied' }),
  ],
  [
    'a loser who is told of another decision',
    'decision',
    /"already-decided"/,
    (l) => Object.assign(nth(l, 'decision-reported', 1).result, { decision: DENIAL }),
  ],
  [
    'an approval that closed undecided',
    'decision',
    /"closed"/,
    (l) => Object.assign(nth(l, 'decision-reported').result, { status: 'closed' }),
  ],
  [
    'a wait whose end is not logged',
    'decision',
    /log of wait .* has wait-opened\./,
    (l) => Object.assign(ending(l), { log: ending(l).log.filter(({ type }) => type !== 'wait-decided') }),
  ],
  [
    'an approval asked for twice',
    'decision',
    /asked for again/,
    (l) => ending(l).waits.push(...ending(l).waits),
  ],
  ['a request after its reply', 'reply', /came after/, (l) => toEnd(l, nth(l, 'request'))],
  ['a request with no attempt', 'reply', /3 requests/, (l) => l.unshift({ ...nth(l, 'request') })],
  ['a reply recorded twice', 'reply', /2 times/, (l) => l.push(nth(l, 'event', -1))],
  [
    'a step built on a withdrawn reply',
    'reply',
    /went on from/,
    (l) => nth(l, 'request', -1).history.fill(0),
  ],
  ['a gap in the offsets', 'reader', /offset 2 in place of 1/, (l) => remove(l, nth(l, 'event'))],
  ['a log that was rewritten', 'reader', /not what its reader/, (l) => ending(l).log.reverse()],
  [
    'text that was never withdrawn',
    'reader',
    /left with/,
    (l) => Object.assign(nth(l, 'event', 2).event, { attempt: 9 }),
  ],
  ['a reply that was never announced', 'reader', /1 of the 2/, (l) => remove(l, nth(l, 'event', -1))],
  [
    "a client's error",
    'trouble',
    /run_lost/,
    (l) => l.push({ type: 'trouble', run: JOB.name, message: 'run_lost', at: 0 }),
  ],
];

test('a ledger in which all went well has no violation', () => {
  expect(findViolations([JOB], sampleLedger())).toEqual([]);
});

test.each(SPOILT)('%s is found by the %s check', (_, check, message, spoil) => {
  const ledger = sampleLedger();
  spoil(ledger);
  expect(findViolations([JOB], ledger)).toContainEqual({
    check,
    run: JOB.name,
    message: expect.stringMatching(message),
  });
});

test('a freeze excuses a late request only if it hit the same worker while the step was open', () => {
  function violationsAfterFreeze(worker: string, at: number) {
    const ledger = sampleLedger();
    toEnd(ledger, nth(ledger, 'request'));
    return findViolations([JOB], [...ledger, { type: 'fault', fault: 'worker frozen', worker, at }]).length;
  }
  expect(violationsAfterFreeze('worker-1', 5)).toBe(0);
  expect(violationsAfterFreeze('worker-2', 5)).toBe(1);
  expect(violationsAfterFreeze('worker-1', -5)).toBe(1);
  expect(violationsAfterFreeze('worker-1', 500)).toBe(1);
});

test("one late request is excused if an earlier attempt's reply overtook it", () => {
  function violationsWith(reason: string, lateRequests: number) {
    const ledger = sampleLedger();
    for (const event of [nth(ledger, 'event', 2).event, ending(ledger).log[2] ?? {}])
      Object.assign(event, { reason });
    for (let left = lateRequests; left > 0; left--) toEnd(ledger, nth(ledger, 'request'));
    return findViolations([JOB], ledger).length;
  }
  expect(violationsWith('Another reply stands.', 1)).toBe(0);
  expect(violationsWith('Another reply stands.', 2)).toBe(1);
  expect(violationsWith('The stream was cut.', 1)).toBe(1);
});

test('the faults and paths that never occurred are named', () => {
  const missing = neverSeen(countCoverage([JOB], sampleLedger()));
  expect(missing).toEqual(
    expect.arrayContaining(['Temporal killed', "sub-agent's wait answered at the root"]),
  );
  for (const name of ['worker killed', 'race lost', 'outcome wait answered with a retry']) {
    expect(missing).not.toContain(name);
    expect(neverSeen(countCoverage([], []))).toContain(name);
  }
});

test('a seed fixes each run of the workload, however many there are', () => {
  expect(planJobs(7, 50).slice(0, 20)).toEqual(planJobs(7, 20));
  expect(planJobs(8, 20)).not.toEqual(planJobs(7, 20));
});

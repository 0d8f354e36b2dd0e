import type { RunEvent } from 'perdure';
import { expect, test } from 'vitest';
import { findViolations, type Violation } from './checks.js';
import { countCoverage, neverSeen } from './coverage.js';
import { type Entry, type EntryOf, only } from './ledger.js';
import { CHARGED, DENIED, JOB, RACED, sampleLedger } from './sample.js';
import { BOOKED, featuresLedger, TENANT, UNDONE_JOB, WIRED } from './sample-features.js';
import { planJobs, tenantsIn } from './workload.js';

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

/** Changes the `n`th entry of a type. */
const changing = (type: Entry['type'], n: number, changes: object) => (ledger: Entry[]) =>
  Object.assign(nth(ledger, type, n), changes);
/** Changes the decision that completes the quorum, as its client sent it. */
const lastApproval = (changes: object) => (ledger: Entry[]) =>
  Object.assign(nth(ledger, 'decision-sent', 2).answer, changes);
function audited(ledger: Entry[]) {
  const entry = ending(ledger).audit.find((each) => each.type === 'wait-approved');
  if (!entry) throw new Error('The sample has no approval in its audit trail.');
  return entry;
}
const ALONE = /approved by ann alone/;

const SPOILT_FEATURES: typeof SPOILT = [
  ['a start ahead of its quorum', 'quorum', ALONE, (l) => toEnd(l, nth(l, 'decision-sent', 2))],
  ['one person counted as two', 'quorum', ALONE, lastApproval({ by: ' ANN', groups: ['finance'] })],
  ['a quorum with the requester', 'quorum', ALONE, lastApproval({ by: 'rita', groups: ['finance'] })],
  ['a quorum with an outsider', 'quorum', ALONE, lastApproval({ by: 'eve', groups: ['sales'] })],
  ['a denial counted as an approval', 'quorum', ALONE, lastApproval({ approved: false })],
  ['an approval of other arguments', 'quorum', ALONE, lastApproval({ args: { label: WIRED, payee: 'Eve' } })],
  ['a start ahead of the escalation', 'quorum', ALONE, changing('tool-started', 0, { at: 100 })],
  [
    'an effect with arguments that nobody saw',
    'quorum',
    /tool-effect.*by nobody/,
    changing('tool-effect', 0, { args: { label: WIRED, payee: 'Eve' } }),
  ],
  [
    'an approval audited twice',
    'quorum',
    /one person twice/,
    (l) => ending(l).audit.splice(1, 0, audited(l)),
  ],
  [
    'a counted approval that is not audited',
    'quorum',
    /the trail has \[dee\]/,
    (l) => ending(l).audit.splice(1, 1),
  ],
  ['an acknowledged approval that was lost', 'quorum', /trail lacks it/, (l) => ending(l).audit.splice(1, 1)],
  [
    'an audited approval that was made up',
    'quorum',
    /never sent/,
    (l) => Object.assign(audited(l).approval, { by: 'bob' }),
  ],
  [
    'an audited approval by the requester',
    'quorum',
    /not eligible/,
    (l) => Object.assign(audited(l).approval, { by: 'rita' }),
  ],
  [
    "a member's first approval that was refused",
    'decision',
    /bob.*"invalid"/,
    (l) => Object.assign(nth(l, 'decision-reported', 1).answer, { by: 'bob' }),
  ],
  [
    "a member's queued approval that was lost",
    'decision',
    /bob.*"queued"/,
    changing('decision-reported', 1, {
      answer: { by: 'bob', groups: ['finance'], approved: true },
      result: { status: 'queued' },
    }),
  ],
  [
    'a doomed run that completed',
    'ending',
    /state is completed/,
    (l) => Object.assign(ending(l), { state: 'completed' }),
  ],
  [
    'a compensated run that was retried',
    'retry',
    /retried 1 times/,
    (l) => ending(l).log.push({ type: 'run-retried' } as RunEvent),
  ],
  [
    "a call that took its compensation's retry",
    'once',
    /started again/,
    (l) => l.push(nth(l, 'tool-started', -1)),
  ],
  [
    'a compensation that stopped',
    'compensation',
    /is stopped/,
    (l) => Object.assign(ending(l), { compensation: 'stopped' }),
  ],
  [
    'a retry that was accepted',
    'compensation',
    /no refusal/,
    changing('retry-answered', 0, { refusal: undefined }),
  ],
  ['an effect that stands', 'compensation', /undone 0 times/, (l) => remove(l, nth(l, 'undo-effect', -1))],
  ['an effect undone twice', 'compensation', /undone 2 times/, (l) => l.push(nth(l, 'undo-effect'))],
  ['an undoing of nothing', 'compensation', /had not taken effect/, (l) => remove(l, nth(l, 'tool-effect'))],
  [
    'an effect after its undoing',
    'compensation',
    /had not taken effect/,
    (l) => toEnd(l, nth(l, 'tool-effect')),
  ],
  [
    'an undoing of another key',
    'compensation',
    /was not given/,
    changing('undo-started', 0, { undoes: 'other' }),
  ],
  [
    'an undoing of other arguments',
    'compensation',
    /was not given/,
    changing('undo-started', 0, { args: {} }),
  ],
  [
    'an undoing of another result',
    'compensation',
    /was not given/,
    changing('undo-started', 0, { result: null }),
  ],
  [
    'an undoing whose key changed',
    'compensation',
    /key of its own/,
    changing('undo-started', 1, { key: 'new' }),
  ],
  [
    'two undoings with one key',
    'compensation',
    /key of its own/,
    changing('undo-started', -1, { key: `undo-${BOOKED}` }),
  ],
  [
    "an undoing under its call's key",
    'compensation',
    /key of its own/,
    changing('undo-started', -1, { key: `key-${WIRED}` }),
  ],
  [
    'an undoing started again unasked',
    'compensation',
    /started again/,
    (l) => toEnd(l, nth(l, 'decision-sent', -1)),
  ],
  ['the first call undone first', 'compensation', /undone before/, (l) => toEnd(l, nth(l, 'undo-effect'))],
  [
    'a paused run that never woke',
    'budget',
    /never woken/,
    (l) => Object.assign(ending(l).waits[1] ?? {}, { decision: undefined }),
  ],
];

const SPOILT_BUDGETS: [string, RegExp, (ledger: Entry[]) => unknown][] = [
  ['spending above the cap in force', /showed \$0.81/, changing('budget-read', 0, { spentUsd: 0.81 })],
  ['a request ahead of the raise', /Request 2 took/, (l) => toEnd(l, nth(l, 'cap-sent', 1))],
  ['a reservation that is left', /still reserved/, changing('budget-read', -1, { reservedUsd: 0.8 })],
  [
    'a token that was not charged',
    /allows \$0.9 to \$0.92/,
    changing('budget-read', -1, { spentUsd: 0.899 }),
  ],
  ['a token that was not billed', /allows \$0.9 to \$0.92/, changing('budget-read', -1, { spentUsd: 0.921 })],
  [
    'a budget that vanished',
    /could not be read/,
    (l) => only(l, 'budget-read').map((entry) => remove(l, entry)),
  ],
];

test('a ledger in which all went well has no violation', () => {
  expect(findViolations([JOB], sampleLedger())).toEqual([]);
  expect(findViolations([UNDONE_JOB], featuresLedger())).toEqual([]);
});

test.each(SPOILT_FEATURES)('%s is found by the %s check', (_, check, message, spoil) => {
  const ledger = featuresLedger();
  spoil(ledger);
  expect(findViolations([UNDONE_JOB], ledger)).toContainEqual({
    check,
    run: UNDONE_JOB.name,
    message: expect.stringMatching(message),
  });
});

test.each(SPOILT_BUDGETS)("%s is found in the tenant's budget", (_, message, spoil) => {
  const ledger = featuresLedger();
  spoil(ledger);
  expect(findViolations([UNDONE_JOB], ledger)).toContainEqual({
    check: 'budget',
    run: TENANT,
    message: expect.stringMatching(message),
  });
});

test('an undoing in a run that was to go on is found by the compensation check', () => {
  const undoing = { ...nth(featuresLedger(), 'undo-started'), label: CHARGED };
  expect(findViolations([JOB], [...sampleLedger(), undoing])).toMatchObject([{ check: 'compensation' }]);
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

test('a short run must use each feature, and need not meet each fault', () => {
  const missingFrom = (...given: Parameters<typeof countCoverage>) =>
    neverSeen(countCoverage(...given), { short: true });
  const features = ['call run on its quorum', 'compensated by compensateOn', 'run woken by a raised cap'];
  expect(missingFrom([JOB], sampleLedger())).toEqual(expect.arrayContaining(features));
  for (const name of [...features, 'Temporal killed'])
    expect(missingFrom([UNDONE_JOB], featuresLedger())).not.toContain(name);
});

test.each([1, 2, 3])('the short workload of seed %i has every kind of compensation and of tenant', (seed) => {
  const jobs = planJobs(seed, 50);
  const kinds = jobs.flatMap(({ kind, undo }) =>
    undo ? `${kind} ${undo.by} ${Boolean(undo.cancelAt)}` : [],
  );
  expect(new Set(kinds).size).toBe(8);
  expect(
    tenantsIn(jobs)
      .map(({ onExceeded }) => onExceeded)
      .sort(),
  ).toEqual(['fail', 'wait']);
});

test('a seed fixes each run of the workload, however many there are', () => {
  expect(planJobs(7, 50).slice(0, 20)).toEqual(planJobs(7, 20));
  expect(planJobs(8, 20)).not.toEqual(planJobs(7, 20));
});

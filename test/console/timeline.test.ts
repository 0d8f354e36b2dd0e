import { expect, test } from 'vitest';
import type { EventBody, RunEvent } from '../../src/agent/types/events.js';
import { toUsage } from '../../src/agent/types/usage.js';
import { advance, emptyTimeline } from '../../src/console/timeline/advance.js';
import { linesOf } from '../../src/console/timeline/rows.js';
import { consentLinkOf } from '../../src/console/waits/kinds.js';

const usage = toUsage({ requests: 1 });
const logged = (bodies: EventBody[]): RunEvent[] =>
  bodies.map((body, index) => ({ ...body, offset: index + 1, at: new Date(index * 1000).toISOString() }));
const linesAfter = (...bodies: EventBody[]) => linesOf(advance(emptyTimeline('r'), logged(bodies)));
const rowsAfter = (...bodies: EventBody[]) => linesAfter(...bodies).map(({ row }) => row);

const says = (step: number, text: string, attempt = 1): EventBody[] => [
  { type: 'model-started', step, attempt, model: 'm' },
  ...[...text].map((text) => ({ type: 'text-delta', step, attempt, text }) as const),
];
const starts = (callId: string): EventBody => ({
  type: 'tool-started',
  step: 1,
  attempt: 1,
  callId,
  tool: callId,
  args: {},
});
const delegates = (callId: string): EventBody => ({
  type: 'delegated',
  step: 1,
  callId,
  runId: callId,
  agent: callId,
});
const below = (runId: string, events: EventBody[]) =>
  events.map((event): EventBody => ({ type: 'sub-agent', runId, agent: runId, event }));

test('withdraws the text of a discarded attempt, and keeps the attempt as failed', () => {
  const discarded: EventBody = { type: 'model-discarded', step: 1, attempt: 1, reason: 'Reset.' };
  expect(rowsAfter(...says(1, 'no'), discarded, ...says(1, 'yes', 2))).toMatchObject([
    { kind: 'step' },
    { state: 'failed', reason: 'Reset.', text: '' },
    { state: 'writing', text: 'yes' },
  ]);
});

test('puts each sub-agent under its call, however their events are mixed', () => {
  const wait = {
    id: 'w',
    runId: 'a',
    kind: 'approval',
    step: 1,
    callId: 'c',
    tool: 'pay',
    args: {},
    openedAt: '',
  } as const;
  const lines = linesAfter(
    ...[starts('a'), starts('b'), delegates('a'), ...below('b', says(1, 'B')), delegates('b')],
    ...below('a', says(1, 'A')),
    { type: 'wait-opened', wait },
  );
  expect(lines.map(({ row, depth }) => `${depth} ${row.runId} ${row.kind}`)).toEqual([
    ...['0 r step', '0 r call', '1 a step', '1 a attempt', '1 a wait'],
    ...['0 r call', '1 b step', '1 b attempt'],
  ]);
});

test('gives the same rows however the events are batched or repeated, and changes no earlier timeline', () => {
  const events = logged([...says(1, 'one'), starts('a'), ...says(2, 'two')]);
  const whole = advance(emptyTimeline('r'), events);
  for (let cut = 0; cut < events.length; cut++) {
    const part = advance(emptyTimeline('r'), events.slice(0, cut));
    const copy = structuredClone(part);
    expect(advance(part, events)).toEqual(whole);
    expect(part).toEqual(copy);
  }
});

test('stops what was under way when a run fails, in sub-agents too, and takes it up again on a retry', () => {
  const failed: EventBody[] = [
    ...[starts('a'), delegates('a'), ...below('a', says(1, 'A'))],
    { type: 'run-failed', error: { code: 'tool_failed', message: 'No.' }, usage },
  ];
  const states = (events: EventBody[]) =>
    rowsAfter(...events).flatMap((row) => ('state' in row ? row.state : []));
  expect(states(failed)).toEqual(['stopped', 'stopped']);
  expect(states([...failed, { type: 'run-retried', step: 1 }, starts('a')])).toEqual(['running', 'stopped']);
});

test('moves a queued message to the turn that answers it, and does not repeat a text as the output', () => {
  const rows = rowsAfter(
    { type: 'message-received', messageId: 'm', mode: 'queue', prompt: 'Next.' },
    ...says(1, 'Hi'),
    { type: 'turn-completed', turn: 1, output: 'Hi', usage },
    { type: 'turn-started', turn: 2, messageId: 'm' },
  );
  expect(rows.slice(2)).toMatchObject([
    { kind: 'output', output: undefined },
    { kind: 'message', state: 'read' },
  ]);
});

test('ignores an event of a type that it does not know', () => {
  expect(rowsAfter({ type: 'from-a-later-release' } as unknown as EventBody)).toEqual([]);
});

test('approvals, escalations and a compensation after the end each get a note', () => {
  const error = { code: 'stopped', message: 'Frozen.' } as const;
  const rows = rowsAfter(
    {
      type: 'wait-approved',
      waitId: 'w',
      approval: { by: 'ann', at: '' },
      needed: [{ count: 1, groups: ['finance'] }],
    },
    { type: 'wait-escalated', waitId: 'w', groups: ['cfo'] },
    { type: 'run-failed', error, usage },
    { type: 'compensation-started' },
    starts('compensate:book'),
    { type: 'compensation-ended', state: 'stopped', reason: 'Aborted.' },
  );
  expect(rows.map((row) => (row.kind === 'note' ? row.text : row.kind))).toEqual([
    'Approved by ann. Still needed: 1 approver from finance',
    'Escalated to cfo',
    'Failed (stopped): Frozen.',
    "Undoing the run's calls, the last first",
    'step',
    'call',
    'Compensation stopped: Aborted.',
  ]);
});

test.each([
  ['https://crm.example/consent', true],
  ['javascript:alert(1)//https://', false],
  ['//crm.example', false],
])('the consent address %s is a link: %s', (url, isLink) => {
  const wait = {
    id: 'w',
    runId: 'r',
    step: 1,
    openedAt: '',
    kind: 'consent',
    service: 'crm',
    user: 'rita',
    url,
  } as const;
  expect(consentLinkOf(wait)).toBe(isLink ? url : undefined);
});

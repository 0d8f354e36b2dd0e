/** A small ledger in which all went well, for tests to spoil. */
import type { Json, Message, RunEvent, Wait } from 'perdure';
import type { DecisionResult } from 'perdure/client';
import type { Answer, Entry, Fact } from './ledger.js';
import { type Job, promptOf, receipt, stamp } from './workload.js';

const run = 'run-1';
export const [RACED, DENIED, CHARGED] = ['run-1.1', 'run-1.2', 'run-1.3'];

export const JOB: Job = {
  name: run,
  model: 'openai:gpt-5',
  kind: 'run',
  steps: [
    [
      { tool: 'refund', label: RACED, ms: 0, verdict: 'race' },
      { tool: 'refund', label: DENIED, ms: 0, verdict: 'deny' },
      { tool: 'charge', label: CHARGED, ms: 0 },
    ],
    [],
  ],
};

/** A stream is cut, an approver wins a race, a denial is queued, and an operator retries a charge. */
export function sampleLedger(): Entry[] {
  const entries: Entry[] = [];
  const log: RunEvent[] = [];
  const waits: Wait[] = [];
  const add = (fact: Fact) => entries.push({ ...fact, at: entries.length * 10 });
  function emit(body: object) {
    const event = {
      ...body,
      offset: log.length + 1,
      at: new Date(entries.length * 10).toISOString(),
    } as RunEvent;
    log.push(event);
    add({ type: 'event', run, event });
  }
  function ask(step: number, attempt: number, serial: number, words: string, end = 'model-finished') {
    const text = `${stamp(run, step, serial)} ${words}`;
    emit({ type: 'model-started', step, attempt });
    add({ type: 'request', script: run, step, serial, history: step > 1 ? [1] : [], worker: 'worker-1' });
    emit({ type: 'text-delta', step, attempt, text });
    emit({ type: end, step, attempt });
    return text;
  }
  function decide(label: string, kind: 'approval' | 'outcome', ...said: [Answer, string][]) {
    const call = { callId: label, tool: 'pay', args: { label }, idempotencyKey: label, schema: {} };
    const wait: Wait = { id: `wait-${label}`, runId: run, kind, step: 1, ...call, openedAt: '' };
    const decision = { ...said[0]?.[0], at: '' };
    waits.push({ ...wait, decision });
    emit({ type: 'wait-opened', wait });
    for (const [answer] of said) add({ type: 'decision-sent', run, wait, answer });
    emit({ type: 'wait-decided', waitId: wait.id, decision });
    for (const [answer, status] of said) {
      const result = { status, ...(status !== 'queued' && { decision }) } as DecisionResult;
      add({ type: 'decision-reported', run, wait, answer, result });
    }
  }
  const tool = (type: 'tool-started' | 'tool-effect', name: string, label: string) =>
    add({ type, tool: name, label, args: { label }, key: `key-${label}`, worker: 'worker-1' });

  ask(1, 1, 0, 'I will', 'model-discarded');
  const first = ask(1, 2, 1, 'I will see to it.');
  const denial = { by: 'denier', approved: false };
  decide(RACED, 'approval', [{ by: 'approver', approved: true }, 'applied'], [denial, 'already-decided']);
  decide(DENIED, 'approval', [denial, 'queued']);
  tool('tool-started', 'refund', RACED);
  tool('tool-effect', 'refund', RACED);
  tool('tool-started', 'charge', CHARGED);
  add({ type: 'fault', fault: 'worker killed', worker: 'worker-1' });
  decide(CHARGED, 'outcome', [{ by: 'operator', value: { action: 'retry' } }, 'applied']);
  tool('tool-started', 'charge', CHARGED);
  tool('tool-effect', 'charge', CHARGED);
  const results = [receipt(RACED, true), receipt(DENIED, false), receipt(CHARGED, true)];
  const output = ask(2, 1, 2, results.join(' '));
  add({ type: 'output', run, output });

  const said = (role: 'user' | 'assistant', text: string): Message => ({
    role,
    parts: [{ type: 'text', text }],
  });
  const result = (content: Json, index: number): Message => ({
    role: 'tool',
    callId: `call-${index}`,
    tool: index < 2 ? 'refund' : 'charge',
    outcome: index === 1 ? 'denied' : 'success',
    content,
  });
  const messages = [
    said('user', promptOf(run, 1)),
    said('assistant', first),
    ...results.map(result),
    said('assistant', output),
  ];
  add({
    type: 'ending',
    run,
    ending: { state: 'completed', output, log, audit: [], waits, transcripts: [{ runId: run, messages }] },
  });
  // As from the file, so that no two entries share an object.
  return JSON.parse(JSON.stringify(entries));
}

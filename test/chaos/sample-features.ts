/** A small ledger of a tenant's run that meets a quorum, fails and is compensated. All went well, for tests to spoil. */
import type { Message, RunEvent, Wait } from 'perdure';
import type { AuditEntry, DecisionResult } from 'perdure/client';
import { isAboutWaits } from '../../src/agent/types/events.js';
import type { Answer, Entry, Fact } from './ledger.js';
import { ESCALATION_MS, inFinance, ON_THE_BOARD, REQUESTER } from './people.js';
import { type Job, promptOf, receipt, stamp } from './workload.js';

const run = 'run-2';
export const [WIRED, BOOKED] = ['run-2.1', 'run-2.2'];
export const TENANT = 'wait-1';

export const UNDONE_JOB: Job = {
  name: run,
  kind: 'run',
  tenant: { name: TENANT, onExceeded: 'wait' },
  undo: { by: 'agent' },
  steps: [
    [{ tool: 'wire', label: WIRED, ms: 0, verdict: 'approve' }],
    [
      { tool: 'charge', label: BOOKED, ms: 0 },
      { tool: 'audit', label: 'run-2.audit', ms: 0 },
    ],
    [],
  ],
};

/**
 * Ann approves, the requester is refused, and the board completes the quorum after the escalation. A stream is cut, and
 * the cap pauses the run until it is raised. An operator retries the first of the two compensations.
 */
export function featuresLedger(): Entry[] {
  const entries: Entry[] = [];
  const log: RunEvent[] = [];
  const waits: Wait[] = [];
  const messages: Message[] = [{ role: 'user', parts: [{ type: 'text', text: promptOf(run, 1) }] }];
  let clock = 0;
  const now = () => new Date(clock).toISOString();
  const add = (fact: Fact) => entries.push({ ...fact, at: clock++ });
  function emit(body: object) {
    const event = { ...body, offset: log.length + 1, at: now() } as RunEvent;
    log.push(event);
    add({ type: 'event', run, event });
  }
  function reply(step: number, tokens: number) {
    const text = stamp(run, step, step);
    add({ type: 'billed', script: run, serial: step, tokens });
    emit({ type: 'text-delta', step, attempt: 1, text });
    emit({ type: 'model-finished', step, attempt: 1 });
    messages.push({ role: 'assistant', parts: [{ type: 'text', text }] });
  }
  function open(fields: object) {
    const wait = { id: `wait-${waits.length}`, runId: run, step: 1, openedAt: now(), ...fields } as Wait;
    emit({ type: 'wait-opened', wait });
    return wait;
  }
  function send(wait: Wait, answer: Answer, process: () => DecisionResult) {
    add({ type: 'decision-sent', run, wait, answer });
    add({ type: 'decision-reported', run, wait, answer, result: process() });
  }
  function close(wait: Wait, given: object): DecisionResult {
    const decision = { ...given, at: now() };
    waits.push({ ...wait, decision });
    emit({ type: 'wait-decided', waitId: wait.id, decision });
    return { status: 'applied', decision };
  }
  const seen = (label: string) => ({
    tool: label === WIRED ? 'wire' : 'charge',
    label,
    args: { label },
    worker: 'worker-1',
  });
  function act(label: string) {
    for (const type of ['tool-started', 'tool-effect'] as const)
      add({ type, ...seen(label), key: `key-${label}` });
  }
  function undo(label: string, end: 'undo-failed' | 'undo-effect') {
    const call = {
      ...seen(label),
      key: `undo-${label}`,
      undoes: `key-${label}`,
      result: receipt(label, true),
    };
    for (const type of ['undo-started', end] as const) add({ type, ...call });
  }

  add({ type: 'cap-sent', tenant: TENANT, capUsd: 0.8 });
  reply(1, 500);
  add({ type: 'budget-read', tenant: TENANT, spentUsd: 0.5, reservedUsd: 0 });
  const quorum = open({ kind: 'approval', tool: 'wire', args: { label: WIRED }, quorum: { approvals: [] } });
  const ann = { ...inFinance('ann'), at: now() };
  send(quorum, { ...inFinance('ann'), approved: true }, () => {
    emit({ type: 'wait-approved', waitId: quorum.id, approval: ann });
    return { status: 'applied', decision: { ...ann, approved: true, partial: true }, needed: [{ count: 1 }] };
  });
  send(quorum, { ...inFinance(REQUESTER), approved: true }, () => ({
    status: 'invalid',
    reason: 'She asked for it.',
  }));
  clock += ESCALATION_MS;
  const board = { ...ON_THE_BOARD, approved: true };
  send(quorum, board, () => close(quorum, { ...board, approvals: [ann, { ...ON_THE_BOARD, at: now() }] }));
  act(WIRED);

  const paused = open({ kind: 'budget', tenant: TENANT });
  add({ type: 'cap-sent', tenant: TENANT, capUsd: 2.8 });
  close(paused, { approved: true });
  add({ type: 'billed', script: run, serial: 9, tokens: 20 });
  reply(2, 400);
  act(BOOKED);

  undo(BOOKED, 'undo-failed');
  const outcome = open({ kind: 'outcome', tool: 'compensate:charge', args: { label: BOOKED }, schema: {} });
  const retry = { by: 'operator', value: { action: 'retry' } };
  send(outcome, retry, () => close(outcome, retry));
  undo(BOOKED, 'undo-effect');
  undo(WIRED, 'undo-effect');
  emit({ type: 'run-failed', error: { code: 'stopped' } });
  add({ type: 'retry-answered', run, refusal: 'It cannot be retried: it has been compensated.' });
  add({ type: 'budget-read', tenant: TENANT, spentUsd: 0.91, reservedUsd: 0 });

  const audit = log.filter(isAboutWaits) as AuditEntry[];
  const transcripts = [{ runId: run, messages }];
  add({
    type: 'ending',
    run,
    ending: { state: 'failed', compensation: 'completed', log, audit, waits, transcripts },
  });
  // As from the file, so that no two entries share an object.
  return JSON.parse(JSON.stringify(entries));
}

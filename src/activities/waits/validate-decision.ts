/** Checks an answer against its wait, by the rules of the wait's kind. Nothing is written here. */

import { messageOf, PerdureError } from '../../agent/types/errors.js';
import { resultFor } from '../../agent/types/messages.js';
import { clip } from '../../agent/types/text.js';
import type { Wait } from '../../agent/types/waits.js';
import { readRun } from '../../store/records/runs.js';
import type { StoredWait } from '../../store/records/waits.js';
import { WORKER_FAULT_CODES } from '../../workflows/activity-types.js';
import { createStepContext } from '../context/create-step-context.js';
import type { WorkerRuntime } from '../runtime/worker-runtime.js';
import { findCall, replacedArgsOf } from '../tool/find-call.js';
import { findTool } from '../tool/list-tools.js';
import { unlessAborted, withDeadline } from '../user-code/deadline.js';
import { WAIT_KINDS } from './kinds/index.js';
import { type DecisionContext, type DecisionSignal, isDenial, type ValidDecision } from './kinds/rules.js';

/** A check may run users' code, and must not delay the decisions that are queued behind it for long. */
const CHECK_TIMEOUT_MS = 20_000;

const NAMED_DEFAULTS = {
  deny: { approved: false },
  approve: { approved: true },
  abort: { abort: true },
} as const;

/** Says what a signal means for an open wait. Throws, with the reason, if the signal is not a valid answer. */
export async function validateDecision(
  worker: WorkerRuntime,
  record: StoredWait,
  signal: DecisionSignal,
  expired = false,
): Promise<ValidDecision> {
  const rules = WAIT_KINDS[record.wait.kind];
  if (signal.always && !(signal.approved && rules.takesStandingApproval))
    throw new Error('Only an approval of a call can be for always.');
  if (!signal.abort && !rules.isAnswer(signal)) throw new Error(`This wait takes ${rules.takes}.`);
  if (expired && record.quorum && !signal.abort && !isDenial(signal))
    throw new Error('It has a rule for its approvers, which only people can meet.');
  const valid = signal.abort
    ? validateAbort(record.wait, signal, expired)
    : await rules.decide(signal, createDecisionContext(worker, record, expired));
  return signal.groups?.length ? { ...valid, decision: { ...valid.decision, groups: signal.groups } } : valid;
}

/** The decision for a wait that has expired: its policy's `onExpiry`, or a denial if the wait cannot take that. */
export async function defaultDecision(worker: WorkerRuntime, record: StoredWait): Promise<ValidDecision> {
  const { onExpiry = 'deny' } = record.policy ?? {};
  const waitId = record.wait.id;
  const answer = typeof onExpiry === 'string' ? NAMED_DEFAULTS[onExpiry] : onExpiry;
  const valid = await validateDecision(worker, record, { waitId, ...answer }, true).catch((error) => {
    if (error instanceof PerdureError && WORKER_FAULT_CODES.includes(error.code)) throw error;
    const note = `The default decision does not suit this wait. ${clip(messageOf(error), 1000)}`;
    return validateDecision(worker, record, { waitId, approved: false, note }, true);
  });
  return { ...valid, decision: { ...valid.decision, expired: true } };
}

function validateAbort(
  { step, tool }: Wait,
  { approved, args, value, note, by }: DecisionSignal,
  expired: boolean,
): ValidDecision {
  if (approved != null || value != null || args != null)
    throw new Error('An abort takes no answer beside it.');
  const message = expired
    ? 'A wait expired, and that aborts the run.'
    : `A person aborted the run${note ? `: ${clip(note, 1000)}` : '.'}`;
  return { decision: { aborted: true, note, by }, failure: { code: 'aborted', message, step, tool } };
}

function createDecisionContext(worker: WorkerRuntime, record: StoredWait, expired: boolean): DecisionContext {
  const { store } = worker;
  const { runId, offered } = record.wait;
  const { step, index } = record.call;
  const readCall = async () =>
    (await store.read((db) => findCall(db, store.content, runId, record.call))).call;
  return {
    store,
    record,
    expired,
    readCall,

    async resultOf(outcome, content) {
      const replacedArgs = await store.read((db) => replacedArgsOf(db, runId, record.call));
      return { ...resultFor(await readCall(), outcome, content), replacedArgs };
    },

    // A person's decision is not rejected because the tool cannot be reached. That is safe, because arguments are
    // checked again before the tool runs, and a value is checked against the schema that the wait has stored.
    withTool(check) {
      const timedOut = () => new Error('The decision could not be checked in time.');
      return withDeadline(new AbortController().signal, CHECK_TIMEOUT_MS, timedOut, async (signal) => {
        const run = await store.read((db) => readRun(db, runId));
        const stepContext = await createStepContext(worker, { runId, step }, run, {
          step,
          part: index,
          signal,
        });
        const tool = await findTool(stepContext, (await readCall()).name, offered);
        return tool && unlessAborted(signal, check(stepContext, tool));
      }).catch((error) => {
        if (error instanceof PerdureError && WORKER_FAULT_CODES.includes(error.code)) throw error;
        return undefined;
      });
    },
  };
}

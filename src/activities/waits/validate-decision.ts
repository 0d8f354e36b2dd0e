import { z } from 'zod';
import { jsonSchema } from '../../agent/define/schemas.js';
import type { ToolRuntime } from '../../agent/define/tool.js';
import type { Limits } from '../../agent/loop/limits.js';
import { type Failure, messageOf, PerdureError } from '../../agent/types/errors.js';
import type { Json } from '../../agent/types/json.js';
import {
  resultFor,
  type ToolCallPart,
  type ToolMessage,
  type ToolOutcome,
} from '../../agent/types/messages.js';
import { clip } from '../../agent/types/text.js';
import type { Decision, Wait } from '../../agent/types/waits.js';
import { encodeValue } from '../../schema/encode-value.js';
import { parseOrThrow } from '../../schema/options.js';
import { toJsonSchemaCheck } from '../../schema/schema.js';
import { calls } from '../../store/records/calls.js';
import { readRun } from '../../store/records/runs.js';
import type { StoredWait } from '../../store/records/waits.js';
import { WRONG_WORKER } from '../../workflows/activity-types.js';
import { createStepContext } from '../context/create-step-context.js';
import type { StepContext } from '../context/step-context.js';
import { checkArgs } from '../model/check-output.js';
import { grantOf } from '../run/limits.js';
import type { WorkerRuntime } from '../runtime/worker-runtime.js';
import { findCall, replacedArgsOf } from '../tool/find-call.js';
import { findTool } from '../tool/list-tools.js';
import { unlessAborted, withDeadline } from '../user-code/deadline.js';

/** Checking a decision may run users' code, and must not hold up the decisions behind it for long. */
const CHECK_TIMEOUT_MS = 20_000;

// Other languages' SDKs send null for a field that is not set.
const text = z
  .string()
  .nullish()
  .transform((value) => value ?? undefined);

/** Strict, because a misspelt `args` would otherwise approve the model's own arguments. */
export const signalSchema = z.strictObject({
  waitId: z.string().max(200),
  approved: z.boolean().nullish(),
  args: jsonSchema.nullish(),
  always: z.boolean().nullish(),
  abort: z.literal(true).nullish(),
  value: jsonSchema.nullish(),
  note: text,
  by: text,
  signalId: z.string().max(100).optional(),
});
export type DecisionSignal = Partial<z.infer<typeof signalSchema>> & { waitId: string };

const outcomeShape = z.discriminatedUnion('action', [
  z.strictObject({ action: z.literal('retry') }),
  z.strictObject({ action: z.literal('result'), result: jsonSchema }),
  z.strictObject({ action: z.literal('fail'), message: text }),
]);

export interface ValidDecision {
  decision: Omit<Decision, 'at'>;
  /** The result that the decision gives the call. Without one, the call goes on. */
  result?: ToolMessage;
  /** What the run is to end with. */
  failure?: Failure;
  grant?: Limits;
}

interface Case {
  worker: WorkerRuntime;
  record: StoredWait;
  call: ToolCallPart;
  result(outcome: ToolOutcome, content: Json): ToolMessage;
}

/** What a signal means for an open wait. Throws, with the reason, when it is not an answer to it. */
export async function validateDecision(
  worker: WorkerRuntime,
  record: StoredWait,
  signal: DecisionSignal,
  expired = false,
): Promise<ValidDecision> {
  const { runId, kind, step, tool } = record.wait;
  const { approved, value, note, by } = signal;
  if (signal.always && !(approved && kind === 'approval'))
    throw new Error('Only an approval of a call can be for always.');
  if (signal.abort) {
    if (approved != null || value != null || signal.args != null)
      throw new Error('An abort takes no answer beside it.');
    const message = expired
      ? 'A wait expired, and that aborts the run.'
      : `A person aborted the run${note ? `: ${clip(note, 1000)}` : '.'}`;
    return { decision: { aborted: true, note, by }, failure: { code: 'aborted', message, step, tool } };
  }
  if (kind === 'budget') return ruleOnBudget(worker, record, signal);

  const [{ call }, replacedArgs] = await worker.store.read(
    async (db) =>
      [
        await findCall(db, worker.store.content, runId, record.call),
        await replacedArgsOf(db, runId, record.call),
      ] as const,
  );
  const result = (outcome: ToolOutcome, content: Json) => ({
    ...resultFor(call, outcome, content),
    replacedArgs,
  });
  if (approved === false && value == null && kind !== 'outcome') {
    const denial = note ? `A person denied this call: ${note}` : 'A person denied this call.';
    const reason = expired ? 'This call needed a word from a person, and none came in time.' : denial;
    // A call that stays under way deals with a refusal itself.
    const held = kind === 'question' && !record.suspends;
    return { decision: { approved, note, by }, result: held ? undefined : resultFor(call, 'denied', reason) };
  }
  if (kind !== 'approval' && (value === undefined || approved != null || signal.args != null)) {
    throw new Error(
      `This wait takes a value${kind === 'outcome' ? ' that says what became of the call' : ''}, and not an approval.`,
    );
  }
  return RULES[kind]({ worker, record, call, result }, signal);
}

/** The default decision of a wait that has expired. */
export async function defaultDecision(worker: WorkerRuntime, record: StoredWait): Promise<ValidDecision> {
  const { onExpiry = 'deny' } = record.policy ?? {};
  const named = { deny: { approved: false }, approve: { approved: true }, abort: { abort: true } } as const;
  const waitId = record.wait.id;
  const answer = typeof onExpiry === 'string' ? named[onExpiry] : onExpiry;
  const ruling = await validateDecision(worker, record, { waitId, ...answer }, true).catch((error) => {
    if (error instanceof PerdureError && WRONG_WORKER.includes(error.code)) throw error;
    const note = `The default decision does not suit this wait. ${clip(messageOf(error), 1000)}`;
    return validateDecision(worker, record, { waitId, approved: false, note }, true);
  });
  return { ...ruling, decision: { ...ruling.decision, expired: true } };
}

async function ruleOnBudget(
  { store }: WorkerRuntime,
  { wait, budget }: StoredWait,
  signal: DecisionSignal,
): Promise<ValidDecision> {
  const { approved, value, args, note, by } = signal;
  if (args != null || (approved == null) === (value == null))
    throw new Error('This wait takes an approval, a denial, or new limits as its value.');
  if (approved === false) {
    const failure = { code: 'limit_exceeded', message: `${wait.reason} No more was granted.` } as const;
    return { decision: { approved, note, by }, failure };
  }
  const grant = grantOf(
    await store.read((db) => readRun(db, wait.runId)),
    budget ?? { name: 'requests' },
    value ?? undefined,
  );
  return { decision: { approved: approved ?? undefined, value: grant as Json, note, by }, grant };
}

const RULES: Record<
  Exclude<Wait['kind'], 'budget'>,
  (matter: Case, signal: DecisionSignal) => Promise<ValidDecision>
> = {
  async approval(matter, { approved, args, value, note, by, ...signal }) {
    const always = signal.always || undefined;
    if (approved == null || value != null)
      throw new Error('This wait takes an approval or a denial, and not a value.');
    if (args == null) return { decision: { approved, always, note, by } };
    const { worker, record, call } = matter;
    if (record.wait.fixedArgs)
      throw new Error(
        'The call is under way, so its arguments cannot be replaced. Approve or deny it as it is.',
      );
    const { progress } = await worker.store.read((db) => calls.read(db, record.wait.runId, record.call));
    if (progress.cachedResults)
      throw new Error('The tool has run already, so its arguments cannot be replaced.');
    const checked = await withTool(matter, (stepContext, tool) =>
      checkArgs(stepContext, tool.checkArgs, call, args),
    );
    if (checked && !checked.ok) throw new Error(checked.problem);
    return { decision: { approved, args, always, note, by } };
  },

  async outcome({ result }, { value, note, by }) {
    const answer = parseOrThrow(outcomeShape, value, 'The value', 'invalid_input');
    const decision = { value, note, by };
    if (answer.action === 'retry') return { decision };
    if (answer.action === 'result') return { decision, result: result('success', answer.result) };
    return {
      decision,
      result: result('failed', answer.message || 'The call was cut off, and a person marked it as failed.'),
    };
  },

  async result(matter, { value = null, note, by }) {
    const byTool = await withTool(matter, async (_, tool) => tool.checkResult?.(structuredClone(value)));
    const checked = byTool ?? (await toJsonSchemaCheck(matter.record.wait.schema ?? {})(value));
    if (!checked.ok) throw new Error(`The value is not valid: ${checked.problem}`);
    return {
      decision: { value, note, by },
      result: matter.result('success', encodeValue(checked.value, 'The value')),
    };
  },

  async question({ record }, { value = null, note, by }) {
    const checked = await toJsonSchemaCheck(record.wait.schema ?? {})(value);
    if (!checked.ok) throw new Error(`The value is not valid: ${checked.problem}`);
    return { decision: { value, note, by } };
  },
};

/**
 * Gives undefined when the tool is gone or out of reach. That is no reason to drop a person's decision:
 * arguments are checked again before a tool runs, and a wait has the schema of its value.
 */
function withTool<T>(
  { worker, record, call }: Case,
  use: (stepContext: StepContext, tool: ToolRuntime) => Promise<T>,
): Promise<T | undefined> {
  const timedOut = () => new Error('The decision could not be checked in time.');
  return withDeadline(new AbortController().signal, CHECK_TIMEOUT_MS, timedOut, async (signal) => {
    const run = await worker.store.read((db) => readRun(db, record.wait.runId));
    const stepContext = await createStepContext(worker, { runId: run.id, step: record.call.step }, run, {
      step: record.call.step,
      part: record.call.index,
      signal,
    });
    const tool = await findTool(stepContext, call.name, record.wait.offered);
    return tool && unlessAborted(signal, use(stepContext, tool));
  }).catch((error) => {
    if (error instanceof PerdureError && WRONG_WORKER.includes(error.code)) throw error;
    return undefined;
  });
}

import { z } from 'zod';
import { PerdureError } from '../agent/errors.js';
import type { Json } from '../agent/json.js';
import { resultFor, type ToolCallPart, type ToolMessage, type ToolOutcome } from '../agent/messages.js';
import { toCheck } from '../agent/schema.js';
import { json, parseShape } from '../agent/shapes.js';
import type { ToolRuntime } from '../agent/tool.js';
import { encodeValue } from '../agent/values.js';
import type { Decision, Wait } from '../agent/waits.js';
import { readRun } from '../store/runs.js';
import type { StoredWait } from '../store/waits.js';
import { keys, readWork } from '../store/work.js';
import { WRONG_WORKER } from '../workflows/activity-types.js';
import { findCall, replacedArgsOf } from './calls.js';
import { unlessAborted, withDeadline } from './deadline.js';
import type { Host } from './host.js';
import { checkArgs } from './output-check.js';
import { enterScope, type Scope } from './scope.js';
import { findTool } from './toolbox.js';

/** Checking a decision may run users' code, and must not hold up the decisions behind it for long. */
const CHECK_TIMEOUT_MS = 20_000;

// Other languages' SDKs send null for a field that is not set.
const text = z
  .string()
  .nullish()
  .transform((value) => value ?? undefined);

/** Strict, because a misspelt `args` would otherwise approve the model's own arguments. */
export const signalShape = z.strictObject({
  waitId: z.string().max(200),
  approved: z.boolean().nullish(),
  args: json.nullish(),
  value: json.nullish(),
  note: text,
  by: text,
  signalId: z.string().max(100).optional(),
});
export type Signal = z.infer<typeof signalShape>;

const outcomeShape = z.discriminatedUnion('action', [
  z.strictObject({ action: z.literal('retry') }),
  z.strictObject({ action: z.literal('result'), result: json }),
  z.strictObject({ action: z.literal('fail'), message: text }),
]);

export interface Ruling {
  decision: Omit<Decision, 'at'>;
  /** The result that the decision gives the call. Without one, the call goes on. */
  result?: ToolMessage;
}

interface Case {
  host: Host;
  record: StoredWait;
  call: ToolCallPart;
  result(outcome: ToolOutcome, content: Json): ToolMessage;
}

/** What a signal means for an open wait. Throws, with the reason, when it is not an answer to it. */
export async function rule(host: Host, record: StoredWait, signal: Signal): Promise<Ruling> {
  const { runId, kind } = record.wait;
  const [{ call }, replacedArgs] = await host.store.read(
    async (db) =>
      [
        await findCall(db, host.store.content, runId, record.call),
        await replacedArgsOf(db, runId, record.call),
      ] as const,
  );
  const result = (outcome: ToolOutcome, content: Json) => ({
    ...resultFor(call, outcome, content),
    replacedArgs,
  });
  const { approved, value, note, by } = signal;
  if (approved === false && value == null && kind !== 'outcome') {
    const reason = note ? `A person denied this call: ${note}` : 'A person denied this call.';
    return {
      decision: { approved, note, by },
      result: kind === 'question' ? undefined : resultFor(call, 'denied', reason),
    };
  }
  if (kind !== 'approval' && (value === undefined || approved != null || signal.args != null)) {
    throw new Error(
      `This wait takes a value${kind === 'outcome' ? ' that says what became of the call' : ''}, and not an approval.`,
    );
  }
  return RULES[kind]({ host, record, call, result }, signal);
}

const RULES: Record<Wait['kind'], (matter: Case, signal: Signal) => Promise<Ruling>> = {
  async approval(matter, { approved, args, value, note, by }) {
    if (approved == null || value != null)
      throw new Error('This wait takes an approval or a denial, and not a value.');
    if (args == null) return { decision: { approved, note, by } };
    const { host, record, call } = matter;
    const { progress } = await host.store.read((db) =>
      readWork(db, record.wait.runId, keys.call(record.call)),
    );
    if (progress.kept) throw new Error('The tool has run already, so its arguments cannot be replaced.');
    const checked = await withTool(matter, (scope, tool) => checkArgs(scope, tool.checkArgs, call, args));
    if (checked && !checked.ok) throw new Error(checked.problem);
    return { decision: { approved, args, note, by } };
  },

  async outcome({ result }, { value, note, by }) {
    const answer = parseShape(outcomeShape, value, 'The value', 'invalid_input');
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
    const checked = byTool ?? (await toCheck(matter.record.wait.schema ?? {}, "The result's schema")(value));
    if (!checked.ok) throw new Error(`The value is not valid: ${checked.problem}`);
    return {
      decision: { value, note, by },
      result: matter.result('success', encodeValue(checked.value, 'The value')),
    };
  },

  async question({ record }, { value = null, note, by }) {
    const checked = await toCheck(record.wait.schema ?? {}, "The question's schema")(value);
    if (!checked.ok) throw new Error(`The value is not valid: ${checked.problem}`);
    return { decision: { value, note, by } };
  },
};

/**
 * Gives undefined when the tool is gone or out of reach. That is no reason to drop a person's decision:
 * arguments are checked again before a tool runs, and a wait has the schema of its value.
 */
function withTool<T>(
  { host, record, call }: Case,
  use: (scope: Scope, tool: ToolRuntime) => Promise<T>,
): Promise<T | undefined> {
  const timedOut = () => new Error('The decision could not be checked in time.');
  return withDeadline(new AbortController().signal, CHECK_TIMEOUT_MS, timedOut, async (signal) => {
    const run = await host.store.read((db) => readRun(db, record.wait.runId));
    const scope = await enterScope(host, run, record.call.step, record.call.index, signal);
    const tool = await findTool(scope, call.name);
    return tool && unlessAborted(signal, use(scope, tool));
  }).catch((error) => {
    if (error instanceof PerdureError && WRONG_WORKER.includes(error.code)) throw error;
    return undefined;
  });
}

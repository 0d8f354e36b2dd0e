import { z } from 'zod';
import { messageOf, PerdureError } from '../agent/errors.js';
import { isObject, type Json } from '../agent/json.js';
import type { Resolution } from '../agent/loop/protocol.js';
import { resultFor, type ToolCallPart, type ToolMessage } from '../agent/messages.js';
import { parseShape } from '../agent/shapes.js';
import { clip } from '../agent/text.js';
import { encodeValue } from '../agent/values.js';
import type { Decision } from '../agent/waits.js';
import { recordResult } from '../store/results.js';
import { readRun } from '../store/runs.js';
import { findWait, type StoredWait, saveDecided } from '../store/waits.js';
import { type Judged, WRONG_WORKER } from '../workflows/activity-types.js';
import { findCall } from './calls.js';
import { withDeadline } from './deadline.js';
import type { Host } from './host.js';
import { checkArgs } from './output-check.js';
import { enterScope } from './scope.js';
import { findTool } from './toolbox.js';

/** Checking new arguments runs users' code, and must not hold up the decisions behind it for long. */
const CHECK_TIMEOUT_MS = 20_000;

const json = z.custom<Json>((value) => value !== undefined, 'A value is required');
// Other languages' SDKs send null for a field that is not set.
const text = z
  .string()
  .nullish()
  .transform((value) => value ?? undefined);
// Strict, because a misspelt `args` would otherwise approve the model's own arguments.
const signalShape = z.strictObject({
  waitId: z.string().max(200),
  approved: z.boolean().nullish(),
  args: json.nullish(),
  value: json.nullish(),
  note: text,
  by: text,
  signalId: z.string().max(100).optional(),
});
type Signal = z.infer<typeof signalShape>;

const outcomeShape = z.discriminatedUnion('action', [
  z.strictObject({ action: z.literal('retry') }),
  z.strictObject({ action: z.literal('result'), result: json }),
  z.strictObject({ action: z.literal('fail'), message: text }),
]);

interface Ruling {
  decision: Omit<Decision, 'at'>;
  /** The result that the decision gives the call. Without one, the call is to be started. */
  result?: ToolMessage;
}

/** Judges one `decide` signal. The first valid one for a wait is recorded, and each other is logged. */
export async function judgeSignal(
  host: Host,
  runId: string,
  payload: unknown,
  fallbackId: string,
): Promise<Judged> {
  const { store } = host;
  const field = (name: string) =>
    isObject(payload) && typeof payload[name] === 'string' ? clip(payload[name], 200) : undefined;
  const signalId = field('signalId') ?? fallbackId;
  let outcome: { record: StoredWait; ruling?: Ruling } | { reason: string };
  try {
    const signal = await parseSignal(host, payload);
    const record = await store.read((db) => findWait(db, signal.waitId));
    if (record?.wait.runId !== runId) throw new Error(`This run has no wait with the id "${signal.waitId}".`);
    outcome = { record, ruling: record.open ? await rule(host, record, signal) : undefined };
  } catch (error) {
    if (error instanceof PerdureError && WRONG_WORKER.includes(error.code)) throw error;
    outcome = { reason: clip(messageOf(error), 2000) };
  }

  return store.writeRun(runId, async (writer): Promise<Judged> => {
    const refuse = async (reason: string) => {
      const event = {
        type: 'decision-refused',
        waitId: field('waitId'),
        reason,
        by: field('by'),
        signalId,
      } as const;
      await writer.emitOnce(signalId, event);
      return { refused: clip(reason, 300) };
    };
    if ('reason' in outcome) return refuse(outcome.reason);

    const waitId = outcome.record.wait.id;
    const { open, ...record } = (await findWait(writer.db, waitId)) ?? outcome.record;
    if (!open || !outcome.ruling) {
      const known = { waitId, resolution: record.resolution };
      if (record.signalId === signalId) return known;
      return {
        ...known,
        ...(await refuse(record.resolution ? 'The wait has been decided already.' : 'The wait has closed.')),
      };
    }

    const decision = { ...outcome.ruling.decision, at: new Date().toISOString() };
    await writer.emit({ type: 'wait-decided', waitId, decision, signalId });
    // A call that was given up for lost may have reported since. Its own result then stands.
    const { result } = outcome.ruling;
    const standing = result && (await recordResult(writer, record.call, { message: result }));
    const resolution: Resolution =
      standing && 'settled' in standing ? standing.settled : { outcome: 'start' };
    await saveDecided(writer, { ...record, wait: { ...record.wait, decision }, resolution, signalId });
    return { waitId, resolution };
  });
}

/** The client leaves a large decision in the store, and signals `{ waitId, ref }`. */
async function parseSignal({ store }: Host, payload: unknown): Promise<Signal> {
  const ref = isObject(payload) ? payload.ref : undefined;
  const whole = typeof ref === 'string' ? await store.read((db) => store.content.get(db, ref)) : payload;
  return parseShape(signalShape, encodeValue(whole, 'The signal'), 'The signal', 'invalid_input');
}

async function rule(
  host: Host,
  record: StoredWait,
  { approved, args, value, note, by }: Signal,
): Promise<Ruling> {
  const { wait } = record;
  const { call } = await host.store.read((db) => findCall(db, host.store.content, wait.runId, record.call));

  if (wait.kind === 'outcome') {
    if (value == null || approved != null || args != null) {
      throw new Error('This wait takes a value that says what became of the call, and not an approval.');
    }
    const answer = parseShape(outcomeShape, value, 'The value', 'invalid_input');
    const decision = { value, note, by };
    if (answer.action === 'retry') return { decision };
    const result =
      answer.action === 'result'
        ? resultFor(call, 'success', answer.result)
        : resultFor(
            call,
            'failed',
            answer.message || 'The call was cut off, and a person marked it as failed.',
          );
    const replaced = JSON.stringify(wait.args) !== JSON.stringify(call.args);
    return { decision, result: replaced ? { ...result, replacedArgs: wait.args } : result };
  }

  if (approved == null || value != null)
    throw new Error('This wait takes an approval or a denial, and not a value.');
  if (!approved) {
    const reason = note ? `A person denied this call: ${note}` : 'A person denied this call.';
    return { decision: { approved, note, by }, result: resultFor(call, 'denied', reason) };
  }
  if (args != null) await checkReplacement(host, record, call, args);
  return { decision: { approved, args: args ?? undefined, note, by } };
}

async function checkReplacement(
  host: Host,
  { wait }: StoredWait,
  call: ToolCallPart,
  args: Json,
): Promise<void> {
  const timedOut = () => new Error('The new arguments could not be checked in time.');
  await withDeadline(new AbortController().signal, CHECK_TIMEOUT_MS, timedOut, async (signal) => {
    const run = await host.store.read((db) => readRun(db, wait.runId));
    const scope = await enterScope(host, run, wait.step, signal);
    const tool = await findTool(scope, call.name);
    const checked = tool && (await checkArgs(scope, tool.checkArgs, call, args));
    if (checked && !checked.ok) throw new Error(checked.problem);
  });
}

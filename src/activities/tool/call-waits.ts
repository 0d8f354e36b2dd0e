/**
 * The waits that a tool or a tool hook opens while its call runs. There are two sorts.
 *
 * `requireApproval`, `ask` and `defer` suspend the call. The attempt ends, and the workflow waits for the decision
 * without occupying a worker. If the call is then restarted, its code runs again from the top. `askInline` opens an
 * inline wait instead: the activity keeps running, and watches the store for the answer.
 *
 * A wait's id is derived from the call and from what is asked, so every attempt computes the same id. That is how a
 * restarted call finds the decision and gets past the line that suspended it, and why a retry opens no second wait. The
 * values that go into an id must never change, or runs in progress would ask their questions again.
 */

import { parseApprovers } from '../../agent/define/approvers.js';
import { parseWaitPolicy } from '../../agent/define/schemas.js';
import type { ToolRuntime } from '../../agent/define/tool.js';
import type { CallReport } from '../../agent/loop/protocol.js';
import type { Approvers } from '../../agent/types/approvers.js';
import { BUILT_IN } from '../../agent/types/built-in-steps.js';
import { PerdureError, RunFailure, ToolFailed } from '../../agent/types/errors.js';
import { canonicalJson, type Json, type JsonObject } from '../../agent/types/json.js';
import { redactJson } from '../../agent/types/redact-json.js';
import type { Schema } from '../../agent/types/schema-types.js';
import type { Wait, WaitPolicy } from '../../agent/types/waits.js';
import { encodeValue } from '../../schema/encode-value.js';
import { toCheck, toJsonSchema } from '../../schema/schema.js';
import { type CallEntry, type CallProgress, recordSuspension } from '../../store/records/calls.js';
import type { RunWriter } from '../../store/records/run-writer.js';
import { deriveId, idempotencyKeyOf, readRun } from '../../store/records/runs.js';
import { findWait, type StoredWait } from '../../store/records/waits.js';
import type { StepContext } from '../context/step-context.js';
import { hasWaitHooks } from '../waits/notify.js';
import { type NewWait, publishWait } from '../waits/publish-wait.js';
import type { CallLog } from './call-log.js';

/** Tells the workflow, or whatever else drives the run, that a call has opened an inline wait. */
export type Announce = (wait: Wait, notify: boolean) => Promise<void>;

/** Makes `report` the attempt's outcome, and returns the error that ends the attempt. */
export type Suspend = (report: CallReport) => Error;

type WaitFields = Pick<Wait, 'kind'> & Partial<Wait>;

const RECHECK_MS = 60_000;
const TEXT_SCHEMA = { type: 'string' };

/** Opens the waits of one attempt at a call. */
export class CallWaits {
  /** The call's arguments: as the hooks gave them, and as the tool's schema parsed them, if it has. */
  args: { given: Json; parsed?: unknown };
  readonly #stepContext: StepContext;
  readonly #log: CallLog;
  readonly #policy: WaitPolicy;
  readonly #suspend: Suspend;
  /** How many times this attempt has asked each question. */
  readonly #timesAsked = new Map<string, number>();

  constructor(stepContext: StepContext, log: CallLog, tool: ToolRuntime, suspend: Suspend) {
    const { call, replacedArgs = call.args } = log.job;
    this.args = { given: replacedArgs };
    this.#stepContext = stepContext;
    this.#log = log;
    this.#policy = { ...stepContext.agent.waits, ...tool.waits };
    this.#suspend = suspend;
  }

  /** Runs `look` in a write to the call. Returns its value, or suspends the call at the wait that it names. */
  async suspendUnless<T>(
    look: (writer: RunWriter, entry: CallEntry) => Promise<{ value: T } | { waitId: string }>,
  ): Promise<T> {
    const found = await this.#log.write(async (writer, entry) => {
      const seen = await look(writer, entry);
      if ('value' in seen) return seen;
      const { started } = this.#stepContext.suspension;
      return { waitId: recordSuspension(entry, this.#log.job.ref, seen.waitId, started?.attempt) };
    });
    if ('value' in found) return found.value;
    throw this.#suspend({ outcome: 'pending', waitId: found.waitId });
  }

  /**
   * Opens a `result` wait, gives its id to `begin`, and suspends the call. The call is marked as suspended only after
   * `begin` has returned, so a retry calls `begin` again if the attempt dies before that.
   */
  async defer(
    { resultSchema: schema, offered }: ToolRuntime,
    begin?: (waitId: string) => unknown,
  ): Promise<never> {
    const idempotencyKey = idempotencyKeyOf(this.#stepContext.run, this.#log.job.ref);
    // Whoever does the deferred work gets the parsed arguments, as the tool did: with defaults, and without unknown
    // keys.
    const args = encodeValue(this.args.parsed ?? this.args.given, 'The parsed arguments');
    const { wait } = await this.#log.write((writer) =>
      this.open(writer, { kind: 'result', args, idempotencyKey, schema, offered }, []),
    );
    await begin?.(wait.id);
    const waitId = await this.#log.write(async (_, entry) =>
      recordSuspension(entry, this.#log.job.ref, wait.id),
    );
    throw this.#suspend({ outcome: 'pending', waitId });
  }

  /**
   * Returns the answer to a question, or suspends the call until there is one. The wait validates answers by JSON
   * Schema only. The full schema is applied here, and an answer that fails it opens a new wait with the same question.
   */
  async ask(
    question: string,
    {
      schema = TEXT_SCHEMA,
      approvers,
      ...given
    }: WaitPolicy & { schema?: Schema; approvers?: Approvers } = {},
  ): Promise<unknown> {
    if (typeof question !== 'string' || !question.trim())
      throw new PerdureError('invalid_input', 'ask needs a question, as text.');
    const policy = { ...this.#policy, ...parseWaitPolicy('The options of ask', given) };
    const jsonSchema = toJsonSchema(schema, 'The schema of a question') as JsonObject;
    const rules = parseApprovers('The approvers of a question', approvers);
    const quorum = rules.length ? { rules, approvals: [] } : undefined;
    const repeat = this.#countQuestion(question);
    for (let round = 0, reason: string | undefined; ; round++) {
      const fields = { kind: 'question', question, schema: jsonSchema, reason } as const;
      const decision = await this.suspendUnless(async (writer, { progress }) => {
        const options = { policy, suspends: true, quorum, edits: progress.edits } as const;
        const record = await this.open(writer, fields, [question, repeat, round], options);
        const { id: waitId, decision } = record.wait;
        if (decision?.value === undefined) return { waitId };
        // An answer that needs approvers is an approval, so it counts only for the arguments that it was given for.
        return {
          value: !record.quorum || isCurrent(record, this.args.given, progress) ? decision : undefined,
        };
      });
      if (!decision) continue;
      const checked = await toCheck(schema, 'The schema of a question')(decision.value);
      if (checked.ok) return checked.value;
      if (decision.expired)
        throw new ToolFailed(`Nobody answered in time, and the default is not valid: ${checked.problem}`);
      reason = `The last answer was not valid: ${checked.problem}`;
    }
  }

  /** Asks a question without ending the attempt. Resolves with undefined if the wait closes without an answer. */
  async askInline(
    question: string,
    schema: JsonObject,
    announce: Announce,
    extraSignal?: AbortSignal,
  ): Promise<{ value: Json } | undefined> {
    const { worker, run, ctx } = this.#stepContext;
    const signal = extraSignal ? AbortSignal.any([extraSignal, ctx.signal]) : ctx.signal;
    const idParts = [question, schema, this.#countQuestion(question)];
    const [opened, runs] = await this.#log.write(async (writer) => {
      // The wait has no policy and so never expires. The call's own timeout limits it.
      const record = await this.open(writer, { kind: 'question', question, schema }, idParts, {
        policy: undefined,
      });
      return [record, [writer, ...writer.ancestors].map((each) => each.run)] as const;
    });
    if (opened.open) await announce(opened.wait, hasWaitHooks(worker, runs));
    for (;;) {
      signal.throwIfAborted();
      const [{ lastEvent }, current] = await worker.store.read(
        async (db) => [await readRun(db, run.id), await findWait(db, opened.wait.id)] as const,
      );
      if (current?.resolution?.outcome === 'abort') throw new RunFailure(current.resolution.failure);
      const value = current?.wait.decision?.value;
      if (!current?.open) return value === undefined ? undefined : { value };
      await worker.store.watcher.until(run.id, lastEvent, RECHECK_MS, signal);
    }
  }

  /** Counts one more use of the question, and returns how many times this attempt had asked it before. */
  #countQuestion(question: string): number {
    const repeat = this.#timesAsked.get(question) ?? 0;
    this.#timesAsked.set(question, repeat + 1);
    return repeat;
  }

  /** Opens a wait, or finds the wait that an earlier attempt opened. `idParts` tell it from the call's other waits. */
  open(
    writer: RunWriter,
    fields: WaitFields,
    idParts: Json[],
    overrides?: Partial<NewWait>,
  ): Promise<StoredWait> {
    const { ref, call } = this.#log.job;
    const id = `w_${deriveId(writer.run, 16, 'call wait', ref.step, ref.index, fields.kind, ...idParts)}`;
    // A `flow.ask` step is only a question, so its wait names no call.
    const callFields =
      call.name === BUILT_IN.ask ? {} : { callId: call.id, tool: call.name, args: this.args.given };
    const shown = redactJson(fields, this.#stepContext.secrets);
    const wait = { id, step: ref.step, ...callFields, ...shown } as NewWait['wait'];
    return publishWait(writer, { wait, call: ref, policy: this.#policy, ...overrides });
  }
}

/** Whether a decided wait is about these arguments, and no edit at another wait has voided it. */
export function isCurrent(
  { wait, edits = 0 }: StoredWait,
  args: Json,
  progress: Partial<CallProgress>,
): boolean {
  const isVoided = progress.argsFrom !== wait.id && edits !== (progress.edits ?? 0);
  return !isVoided && canonicalJson(wait.decision?.args ?? wait.args ?? args) === canonicalJson(args);
}

import { parseWaitPolicy } from '../../agent/define/schemas.js';
import type { ToolRuntime } from '../../agent/define/tool.js';
import type { CallReport } from '../../agent/loop/protocol.js';
import { BUILT_IN } from '../../agent/types/built-in-steps.js';
import { PerdureError, RunFailure, ToolFailed } from '../../agent/types/errors.js';
import type { Json, JsonObject } from '../../agent/types/json.js';
import type { Schema } from '../../agent/types/schema-types.js';
import type { Wait, WaitPolicy } from '../../agent/types/waits.js';
import { encodeValue } from '../../schema/encode-value.js';
import { toCheck, toJsonSchema } from '../../schema/schema.js';
import type { CallEntry } from '../../store/records/calls.js';
import type { RunWriter } from '../../store/records/run-writer.js';
import { deriveId, idempotencyKeyOf, readRun } from '../../store/records/runs.js';
import { findWait, type StoredWait } from '../../store/records/waits.js';
import type { StepContext } from '../context/step-context.js';
import { hasWaitHooks } from '../waits/notify.js';
import { type NewWait, publishWait } from '../waits/publish-wait.js';
import type { CallLog } from './call-log.js';

/** Tells whatever drives the run of a wait that a call has opened while it stays under way. */
export type Announce = (wait: Wait, notify: boolean) => Promise<void>;

/** Makes `report` the attempt's outcome, and returns the error that ends the attempt. */
export type HaltWith = (report: CallReport) => Error;

type Fields = Pick<Wait, 'kind'> & Partial<Wait>;

const LOOK_AGAIN_MS = 60_000;
const TEXT = { type: 'string' };

/** The waits that one attempt at a call opens. Each has the same id on every attempt, so a retry finds it again. */
export class CallWaits {
  /** The call's arguments as the hooks have left them, and as the tool's schema has. */
  args: { given: Json; parsed: unknown };
  readonly #stepContext: StepContext;
  readonly #log: CallLog;
  readonly #policy: WaitPolicy;
  readonly #halt: HaltWith;
  readonly #questions = new Map<string, number>();

  constructor(stepContext: StepContext, log: CallLog, tool: ToolRuntime, halt: HaltWith) {
    const { call, replacedArgs = call.args } = log.job;
    this.args = { given: replacedArgs, parsed: replacedArgs };
    this.#stepContext = stepContext;
    this.#log = log;
    this.#policy = { ...stepContext.agent.waits, ...tool.waits };
    this.#halt = halt;
  }

  async requireApproval(fields: Pick<Wait, 'reason' | 'fixedArgs'>, args: Json = null): Promise<void> {
    const waitId = await this.#log.write(async (writer, work) => {
      const { wait } = await this.#open(writer, { kind: 'approval', ...fields }, [
        fields.reason ?? null,
        args,
      ]);
      return wait.decision?.approved ? undefined : this.#suspend(work, wait.id);
    });
    if (waitId) throw this.#halt({ outcome: 'pending', waitId });
  }

  async defer(
    { resultSchema: schema, offered }: ToolRuntime,
    begin?: (waitId: string) => unknown,
  ): Promise<never> {
    const idempotencyKey = idempotencyKeyOf(this.#stepContext.run, this.#log.job.ref);
    // Whoever does the work gets what the tool would have: with defaults, and without unknown keys.
    const args = encodeValue(this.args.parsed, 'The parsed arguments');
    const { wait } = await this.#log.write((writer) =>
      this.#open(writer, { kind: 'result', args, idempotencyKey, schema, offered }, []),
    );
    await begin?.(wait.id);
    const waitId = await this.#log.write(async (_, work) => this.#suspend(work, wait.id));
    throw this.#halt({ outcome: 'pending', waitId });
  }

  /** A wait checks its answer by JSON Schema. What that cannot express is checked here, and asked for again. */
  async ask(
    question: string,
    { schema = TEXT, ...given }: WaitPolicy & { schema?: Schema } = {},
  ): Promise<unknown> {
    if (typeof question !== 'string' || !question.trim())
      throw new PerdureError('invalid_input', 'ask needs a question, as text.');
    const policy = { ...this.#policy, ...parseWaitPolicy('The options of ask', given) };
    const described = toJsonSchema(schema, 'The schema of a question') as JsonObject;
    const repeat = this.#count(question);
    for (let round = 0, reason: string | undefined; ; round++) {
      const fields = { kind: 'question', question, schema: described, reason } as const;
      const { decision, waitId } = await this.#log.write(async (writer, work) => {
        const { wait } = await this.#open(writer, fields, [question, repeat, round], {
          policy,
          suspends: true,
        });
        return wait.decision?.value === undefined
          ? { waitId: this.#suspend(work, wait.id) }
          : { decision: wait.decision };
      });
      if (!decision) throw this.#halt({ outcome: 'pending', waitId });
      const checked = await toCheck(schema, 'The schema of a question')(decision.value);
      if (checked.ok) return checked.value;
      if (decision.expired)
        throw new ToolFailed(`Nobody answered in time, and the default is not valid: ${checked.problem}`);
      reason = `The last answer was not valid: ${checked.problem}`;
    }
  }

  async hold(
    question: string,
    schema: JsonObject,
    announce: Announce,
    also?: AbortSignal,
  ): Promise<{ value: Json } | undefined> {
    const { worker, run, ctx } = this.#stepContext;
    const signal = also ? AbortSignal.any([also, ctx.signal]) : ctx.signal;
    const subject = [question, schema, this.#count(question)];
    const [opened, runs] = await this.#log.write(async (writer) => {
      // The call's own timeout bounds this wait.
      const record = await this.#open(writer, { kind: 'question', question, schema }, subject, {
        policy: undefined,
      });
      return [record, [writer, ...writer.ancestors].map((each) => each.run)] as const;
    });
    if (opened.open) await announce(opened.wait, hasWaitHooks(worker, runs));
    for (;;) {
      signal.throwIfAborted();
      const [{ lastEvent }, found] = await worker.store.read(
        async (db) => [await readRun(db, run.id), await findWait(db, opened.wait.id)] as const,
      );
      if (found?.resolution?.outcome === 'abort') throw new RunFailure(found.resolution.failure);
      const value = found?.wait.decision?.value;
      if (!found?.open) return value === undefined ? undefined : { value };
      await worker.store.watcher.until(run.id, lastEvent, LOOK_AGAIN_MS, signal);
    }
  }

  /** How often this attempt has put the question before. */
  #count(question: string): number {
    const repeat = this.#questions.get(question) ?? 0;
    this.#questions.set(question, repeat + 1);
    return repeat;
  }

  #open(writer: RunWriter, fields: Fields, subject: Json[], more?: Partial<NewWait>): Promise<StoredWait> {
    const { ref, call } = this.#log.job;
    const id = `w_${deriveId(writer.run, 16, 'call wait', ref.step, ref.index, fields.kind, ...subject)}`;
    // A flow's question is all that its step consists of.
    const about =
      call.name === BUILT_IN.ask ? {} : { callId: call.id, tool: call.name, args: this.args.given };
    const wait = { id, step: ref.step, ...about, ...fields } as NewWait['wait'];
    return publishWait(writer, { wait, call: ref, policy: this.#policy, ...more });
  }

  /** Of several waits that an attempt opens at once, the workflow listens to the first. */
  #suspend({ progress }: CallEntry, waitId: string): string {
    const { restarts = 0 } = this.#log.job.ref;
    progress.suspended = { [restarts]: waitId, ...progress.suspended };
    return progress.suspended[restarts] ?? waitId;
  }
}

/**
 * Runs the steps of a flow: each call of `flow.step`, `flow.run`, `flow.checkpoint` and the other methods of `flow`.
 *
 * A step has three phases. `perdure.plan` gives the step its number, or finds the number that an earlier execution gave
 * it. The step then runs as a tool call does, unless the store already has its outcome. Finally `perdure.take` reads
 * the result, or `perdure.fail` records the failure, and `OutcomeOrder` decides when the body receives that outcome.
 *
 * A retry or a fork runs the body from the top. Finished steps are then answered from the store, in their original
 * order, so that the body takes the same branches.
 */
import {
  CancellationScope,
  ContinueAsNew,
  condition,
  isCancellation,
  workflowInfo,
} from '@temporalio/workflow';
import { runCall } from '../../agent/loop/calls.js';
import { withinBudget } from '../../agent/loop/loop.js';
import { BUILT_IN, isBuiltIn } from '../../agent/types/built-in-steps.js';
import { type Failure, PerdureError, RunFailure } from '../../agent/types/errors.js';
import { canonicalJson, type Json } from '../../agent/types/json.js';
import { type Duration, millisIn } from '../../agent/types/policies.js';
import { clip } from '../../agent/types/text.js';
import type { PlanFlowStepResult, WorkflowTaskRef } from '../activity-types.js';
import { callEffects } from '../call-effects.js';
import { checkCancelled } from '../dispatch.js';
import { failureFrom, failureOf, type RunWorkflow } from '../run-workflow.js';
import { OutcomeOrder } from './outcome-order.js';

/** A flow cannot continue as new, and Temporal terminates a workflow at 51,200 events or 50 MiB of history. */
const FLOW_LIMITS = { steps: 2000, events: 40_000, bytes: 40 * 2 ** 20 };

/** One call of a method of `flow`. */
interface Invocation {
  /** Counts the calls of this execution from 1, in the order in which the body made them. */
  ordinal: number;
  /** The step's number in the store, once the step has been planned. */
  step?: number;
  /** Releases the position that `OutcomeOrder` has reserved for the step's outcome. */
  release?(): void;
}

/** One execution of a flow's body. */
export class FlowSteps {
  readonly order = new OutcomeOrder();
  readonly #run: RunWorkflow;
  /** How often the body has started a step, by the step's name and arguments. */
  readonly #occurrences = new Map<string, number>();
  readonly #inProgress = new Set<Promise<unknown>>();
  /** The steps in progress that will count as tool calls, and that the run's usage does not include yet. */
  readonly #uncounted = new Set<Invocation>();
  #stepCount = 0;
  #ended = false;
  /** Fails the flow with an error that the body cannot catch. */
  #failFlow: (error: Error) => void = () => undefined;
  /** The latest sub-agent whose failure the body has been given. An error of the body's own may quote that failure. */
  #failedSubAgent: string | undefined;

  constructor(run: RunWorkflow) {
    this.#run = run;
  }

  /** Runs the body on the flow's input, and returns the flow's output. */
  async run(body: (input: Json) => Promise<unknown>): Promise<Json> {
    const failed = new Promise((_, reject) => {
      this.#failFlow = reject;
    });
    try {
      return toPlainJson(await Promise.race([failed, this.#readResult(0).then(body)]));
    } catch (error) {
      if (error instanceof ContinueAsNew)
        throw new PerdureError('flow_failed', 'A flow cannot continue as new.');
      if (error instanceof RunFailure || isCancellation(error)) throw error;
      const failure = { ...asFlowFailure(failureOf(error)), step: failedStepOf(error) ?? 0 };
      throw new RunFailure(
        this.#failedSubAgent ? { ...failure, failedSubAgent: this.#failedSubAgent } : failure,
      );
    } finally {
      // As in an agent's step, calls that have started may finish, and open waits are abandoned.
      this.#ended = true;
      await Promise.all(this.#inProgress);
    }
  }

  /**
   * Runs one step. After the flow has ended, the promise stays pending, because no code is left to catch a rejection.
   *
   * @param compute Produces the result in the workflow, for a step that has no tool: a checkpoint or a sleep.
   */
  call<T>(tool: string, args: unknown, compute?: () => unknown): Promise<T> {
    return new Promise((resolve, reject) => {
      if (this.#ended) return;
      const invocation: Invocation = { ordinal: ++this.#stepCount };
      if (!isBuiltIn(tool)) this.#uncounted.add(invocation);
      const running = this.#runStep(tool, args, compute, invocation)
        .then(
          (value) => resolve(value as T),
          (error) => this.#deliverFailure(error, tool, invocation, reject),
        )
        .catch(this.#failFlow)
        .finally(() => {
          invocation.release?.();
          this.#inProgress.delete(running);
        });
      this.#inProgress.add(running);
    });
  }

  async sleep(duration: Duration): Promise<void> {
    const ms = Math.max(1, Math.ceil(millisIn(duration)));
    if (!Number.isSafeInteger(ms)) {
      throw new PerdureError(
        'flow_failed',
        `flow.sleep takes milliseconds, or text like "30d", and was given ${String(duration)}.`,
      );
    }
    await this.call(BUILT_IN.sleep, { ms }, async () => {
      // The timer stops when the flow ends, so that a sleep which lost a race does not keep the run open.
      if (await condition(() => this.#ended, ms)) throw abandonedError();
    });
  }

  async #runStep(
    tool: string,
    args: unknown,
    compute: (() => unknown) | undefined,
    invocation: Invocation,
  ): Promise<Json> {
    const { progress } = this.#run;
    try {
      this.#checkFlowLimits();
      const planned = await this.#plan(tool, toPlainJson(args ?? {}), invocation);
      const { step, call, failure, place: position } = planned;
      if (call.tool !== tool)
        await failWorkflowTask(`The flow now takes "${tool}" where it took "${call.tool}".`);
      invocation.step = step;
      if (position !== undefined) invocation.release = this.order.reserve(position);
      progress.step = Math.max(progress.step, step);
      if (failure) throw new RunFailure(failure);
      // `#readResult` is returned without `await`, so that `finally` runs first: the run's usage includes the step by
      // now.
      if (call.settled) return this.#readResult(step);
      if (compute) return this.#readResult(step, { value: toPlainJson(await compute()) });
      if (await runCall({ step, index: 0 }, call, callEffects(this.#run), () => this.#ended))
        return this.#readResult(step);
      throw abandonedError();
    } finally {
      this.#uncounted.delete(invocation);
    }
  }

  async #plan(tool: string, args: Json, { ordinal }: Invocation): Promise<PlanFlowStepResult> {
    const { dispatcher, progress } = this.#run;
    const key = canonicalJson([tool, args]);
    const occurrence = this.#occurrences.get(key) ?? 0;
    this.#occurrences.set(key, occurrence + 1);
    const wait = callEffects(this.#run).wait;
    const plan = (atRest?: true) =>
      withinBudget(progress.step, { wait: (ref) => wait(ref, () => this.#ended) }, () => {
        checkCancelled();
        if (this.#ended) throw new PerdureError('interrupted', 'The flow has ended.');
        const pendingToolCalls = [...this.#uncounted].filter((other) => other.ordinal < ordinal).length;
        return this.order.trackLookup(
          dispatcher.bookkeeping(
            'perdure.plan',
            { tool, args, occurrence, beside: pendingToolCalls, last: atRest },
            clip(tool, 200),
          ),
        );
      });
    const planned = await plan();
    if (!('unclaimed' in planned)) return planned;
    // After a retry, another branch of the body may still reach the steps that had finished. Plan again once no branch
    // can advance.
    await condition(() => this.order.atRest);
    return (await plan(true)) as PlanFlowStepResult;
  }

  /** Reads a step's result, after recording `resultToRecord` if that is given. Step 0 is the flow's input. */
  async #readResult(step: number, resultToRecord?: { value: unknown }): Promise<Json> {
    const { dispatcher, progress } = this.#run;
    const take = (input: object, large = false) =>
      this.order.trackLookup(
        dispatcher.bookkeeping('perdure.take', { step, ...currentTask(), ...input }, 'Take a result', {
          large,
        }),
      );
    let read = await take({ keep: resultToRecord });
    // The result is too large for a local activity, so a regular activity reads it.
    if (!read.result) read = await take({ large: true }, true);
    progress.usage = read.usage;
    if (read.given) await this.order.waitForTurn(read.given);
    const { outcome, value = null } = read.result ?? {};
    if (outcome === 'success') return value;
    throw new PerdureError(
      outcome === 'denied' ? 'denied' : 'tool_failed',
      typeof value === 'string' ? value : JSON.stringify(value),
    );
  }

  /** Records a step's failure before the body receives it, so that a fork or a retry takes the same branch. */
  async #deliverFailure(
    error: unknown,
    tool: string,
    { step, ordinal, release }: Invocation,
    reject: (error: unknown) => void,
  ) {
    if (this.#ended) return;
    const { dispatcher, pendingWaits } = this.#run;
    const failure = { ...asFlowFailure(failureFrom(error)), step, tool };
    this.#failedSubAgent = failure.failedSubAgent ?? this.#failedSubAgent;
    if (failure.code === 'aborted') pendingWaits.aborted ??= failure;
    const input = { step, failure, ordinal, ...currentTask() };
    const { again: unhandled, given: delivery } = await this.order.trackLookup(
      dispatcher.bookkeeping('perdure.fail', input, 'Record a failure'),
    );
    // A cancellation gets a new position, and must not wait behind the position that was reserved for the step.
    release?.();
    await this.order.waitForTurn(delivery);
    if (this.#ended) return;
    const thrown = isCancellation(error) ? (error as Error) : new RunFailure(failure, { cause: error });
    // An unhandled rejection fails the workflow task, and Temporal would retry that task forever. So if the body has
    // already left this failure unhandled, the flow fails.
    if (unhandled) this.#failFlow(thrown);
    else reject(thrown);
  }

  #checkFlowLimits(): void {
    const { historyLength, historySize } = workflowInfo();
    if (
      this.#stepCount <= FLOW_LIMITS.steps &&
      historyLength <= FLOW_LIMITS.events &&
      historySize <= FLOW_LIMITS.bytes
    )
      return;
    throw new PerdureError(
      'limit_exceeded',
      'A flow can take 2,000 steps, with 40,000 events or 40 MiB of history. Give parts of the work to other flows.',
    );
  }
}

/**
 * Fails the workflow task, as Temporal does for nondeterministic code. The run stays intact until a worker with the
 * right code takes it. Temporal's own check cannot tell one flow step from another, and would give a new step the
 * result of an old one.
 */
function failWorkflowTask(message: string): Promise<void> {
  let armed = false;
  const never = CancellationScope.nonCancellable(() =>
    condition(() => {
      if (armed) throw new Error(message);
      return false;
    }),
  );
  // `condition` evaluates its predicate once synchronously, where the flow could catch the error. The SDK evaluates it
  // the next time, outside the flow's code.
  armed = true;
  return never;
}

function currentTask(): WorkflowTaskRef {
  const { runId: execution, historyLength } = workflowInfo();
  return { execution, historyLength };
}

function abandonedError(): PerdureError {
  return new PerdureError('interrupted', 'The flow ended while this step was waiting.');
}

/** Throws here for a value that Temporal's converter would reject, so that the step or the run fails cleanly. */
function toPlainJson(value: unknown): Json {
  return JSON.parse(JSON.stringify(value ?? null));
}

/** An error without a Perdure code comes from the flow's own code, so it is reported as `flow_failed`. */
function asFlowFailure(failure: Failure): Failure {
  return failure.code === 'internal' ? { ...failure, code: 'flow_failed' } : failure;
}

/** Finds the step that failed, even if the body has wrapped that failure in an error of its own. */
function failedStepOf(error: unknown, depth = 0): number | undefined {
  if (error instanceof RunFailure) return error.failure.step;
  return error instanceof Error && depth < 10 ? failedStepOf(error.cause, depth + 1) : undefined;
}

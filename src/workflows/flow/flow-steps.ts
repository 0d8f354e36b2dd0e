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
import type { PlanFlowStepResult } from '../activity-types.js';
import { checkCancelled } from '../dispatch.js';
import { callEffects } from '../effects.js';
import { failureFrom, failureOf, type RunWorkflow } from '../run-workflow.js';
import { OutcomeOrder } from './outcome-order.js';

/** A flow's history only grows, and Temporal kills a workflow at 51,200 events or 50 MiB. */
const MOST = { steps: 2000, events: 40_000, bytes: 40 * 2 ** 20 };

/** One use of a method of `flow`. */
interface Use {
  ordinal: number;
  step?: number;
  /** Frees the place that has been kept for its outcome. */
  release?(): void;
}

/** One execution of a flow's body. Each step that the store has a result for is answered from there. */
export class FlowSteps {
  readonly order = new OutcomeOrder();
  readonly #run: RunWorkflow;
  readonly #taken = new Map<string, number>();
  readonly #underWay = new Set<Promise<unknown>>();
  /** The steps that will count as tool calls, and that the run's usage does not have yet. */
  readonly #uncounted = new Set<Use>();
  #count = 0;
  #over = false;
  #halt: (error: Error) => void = () => undefined;

  constructor(run: RunWorkflow) {
    this.#run = run;
  }

  async run(body: (input: Json) => Promise<unknown>): Promise<Json> {
    const halted = new Promise((_, reject) => {
      this.#halt = reject;
    });
    try {
      return plain(await Promise.race([halted, this.#read(0).then(body)]));
    } catch (error) {
      if (error instanceof ContinueAsNew)
        throw new PerdureError('flow_failed', 'A flow cannot continue as new.');
      if (error instanceof RunFailure || isCancellation(error)) throw error;
      throw new RunFailure({ ...ownFailure(failureOf(error)), step: stepBehind(error) ?? 0 });
    } finally {
      // As in an agent's step: calls that have started are left to finish, and waits are abandoned.
      this.#over = true;
      await Promise.all(this.#underWay);
    }
  }

  /** Once the flow is over, it never settles, since nothing is left to catch what it would throw. */
  take<T>(tool: string, args: unknown, make?: () => unknown): Promise<T> {
    return new Promise((resolve, reject) => {
      if (this.#over) return;
      const use: Use = { ordinal: ++this.#count };
      if (!isBuiltIn(tool)) this.#uncounted.add(use);
      const taking = this.#step(tool, args, make, use)
        .then(
          (value) => resolve(value as T),
          (error) => this.#fail(error, tool, use, reject),
        )
        .catch(this.#halt)
        .finally(() => {
          use.release?.();
          this.#underWay.delete(taking);
        });
      this.#underWay.add(taking);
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
    await this.take(BUILT_IN.sleep, { ms }, async () => {
      // A timer that has lost a race must not keep the run open.
      if (await condition(() => this.#over, ms)) throw abandoned();
    });
  }

  async #step(tool: string, given: unknown, make: (() => unknown) | undefined, use: Use): Promise<Json> {
    const { progress } = this.#run;
    try {
      this.#checkRoom();
      const { step, call, failure, place } = await this.#plan(tool, plain(given ?? {}), use);
      if (call.tool !== tool) await failTask(`The flow now takes "${tool}" where it took "${call.tool}".`);
      use.step = step;
      if (place !== undefined) use.release = this.order.reserve(place);
      progress.step = Math.max(progress.step, step);
      if (failure) throw new RunFailure(failure);
      // The reading is not awaited here, since the run's usage has the step by then.
      if (call.settled) return this.#read(step);
      if (make) return this.#read(step, { value: plain(await make()) });
      if (await runCall({ step, index: 0 }, call, callEffects(this.#run), () => this.#over))
        return this.#read(step);
      throw abandoned();
    } finally {
      this.#uncounted.delete(use);
    }
  }

  async #plan(tool: string, args: Json, { ordinal }: Use): Promise<PlanFlowStepResult> {
    const { dispatcher, progress } = this.#run;
    const purpose = canonicalJson([tool, args]);
    const occurrence = this.#taken.get(purpose) ?? 0;
    this.#taken.set(purpose, occurrence + 1);
    const wait = callEffects(this.#run).wait;
    const plan = (last?: true) =>
      withinBudget(progress.step, { wait: (ref) => wait(ref, () => this.#over) }, () => {
        checkCancelled();
        if (this.#over) throw new PerdureError('interrupted', 'The flow has ended.');
        const beside = [...this.#uncounted].filter((other) => other.ordinal < ordinal).length;
        return this.order.consult(
          dispatcher.bookkeeping('perdure.plan', { tool, args, occurrence, beside, last }, clip(tool, 200)),
        );
      });
    const planned = await plan();
    if (!('unclaimed' in planned)) return planned;
    // Another branch may yet come to the finished steps.
    await condition(() => this.order.atRest);
    return (await plan(true)) as PlanFlowStepResult;
  }

  /** Step 0 stands for the flow's input. */
  async #read(step: number, keep?: { value: unknown }): Promise<Json> {
    const { dispatcher, progress } = this.#run;
    const execution = workflowInfo().runId;
    const take = (input: object, large = false) =>
      this.order.consult(
        dispatcher.bookkeeping('perdure.take', { step, execution, ...input }, 'Take a result', { large }),
      );
    let taken = await take({ keep });
    if (!taken.result) taken = await take({ large: true }, true);
    progress.usage = taken.usage;
    if (taken.given) await this.order.turnOf(taken.given);
    const { outcome, value = null } = taken.result ?? {};
    if (outcome === 'success') return value;
    throw new PerdureError(
      outcome === 'denied' ? 'denied' : 'tool_failed',
      typeof value === 'string' ? value : JSON.stringify(value),
    );
  }

  /** Records a step's failure before the body is given it, so that a fork or a retry takes the same turn. */
  async #fail(
    error: unknown,
    tool: string,
    { step, ordinal, release }: Use,
    reject: (error: unknown) => void,
  ) {
    if (this.#over) return;
    const { dispatcher, pendingWaits } = this.#run;
    const failure = { ...ownFailure(failureFrom(error)), step, tool };
    if (failure.code === 'aborted') pendingWaits.aborted ??= failure;
    const input = { step, failure, ordinal, execution: workflowInfo().runId };
    const { again, given } = await this.order.consult(
      dispatcher.bookkeeping('perdure.fail', input, 'Record a failure'),
    );
    // A cancellation takes a new place, and must not wait for the one that was kept for the step.
    release?.();
    await this.order.turnOf(given);
    if (this.#over) return;
    const thrown = isCancellation(error) ? (error as Error) : new RunFailure(failure, { cause: error });
    // A rejection that nothing handles fails the workflow task, which Temporal would retry for ever.
    if (again) this.#halt(thrown);
    else reject(thrown);
  }

  #checkRoom(): void {
    const { historyLength, historySize } = workflowInfo();
    if (this.#count <= MOST.steps && historyLength <= MOST.events && historySize <= MOST.bytes) return;
    throw new PerdureError(
      'limit_exceeded',
      'A flow can take 2,000 steps, with 40,000 events or 40 MiB of history. Give parts of the work to other flows.',
    );
  }
}

/**
 * Fails the workflow task, as Temporal does for code that departs from history, and leaves the run intact for the
 * right code. Temporal cannot tell one step from another, and would hand a new step the result of an old one.
 */
function failTask(message: string): Promise<void> {
  let armed = false;
  const never = CancellationScope.nonCancellable(() =>
    condition(() => {
      if (armed) throw new Error(message);
      return false;
    }),
  );
  // The first look is taken at once, where the flow could catch the error. The next is taken by the SDK.
  armed = true;
  return never;
}

function abandoned(): PerdureError {
  return new PerdureError('interrupted', 'The flow ended while this step was waiting.');
}

/** What Temporal's converter would throw on is found here, where it can fail the step or the run. */
function plain(value: unknown): Json {
  return JSON.parse(JSON.stringify(value ?? null));
}

function ownFailure(failure: Failure): Failure {
  return failure.code === 'internal' ? { ...failure, code: 'flow_failed' } : failure;
}

/** The step whose failure the body has wrapped in an error of its own. */
function stepBehind(error: unknown, depth = 0): number | undefined {
  if (error instanceof RunFailure) return error.failure.step;
  return error instanceof Error && depth < 10 ? stepBehind(error.cause, depth + 1) : undefined;
}

/**
 * The model activity: the first half of a step. It has five phases.
 *
 * 1. Load what earlier attempts at the step have recorded.
 * 2. Advance the transcript with the prompt or the last step's results, and with any new messages.
 * 3. Request the model's reply, and record it.
 * 4. Plan from the reply: validate its calls or its output, and evaluate approval rules.
 * 5. Commit that plan, and return it to the workflow.
 *
 * Phases 2, 3 and 5 each end in a write, and a retry skips any of them whose write it finds. So a crash, or a
 * validator that throws, never pays for a recorded reply again. Phase 4 records no progress, and a retry repeats it.
 */

import type { Tool } from '../../agent/define/tool.js';
import type { Paused, StepResult } from '../../agent/loop/protocol.js';
import { messageOf, PerdureError, RunFailure } from '../../agent/types/errors.js';
import type { AssistantMessage } from '../../agent/types/messages.js';
import type { FullPolicy } from '../../agent/types/policies.js';
import type { AttemptToken } from '../../store/records/attempt-token.js';
import type { ReplyEntry, ReplyRecord, StepRecord } from '../../store/records/replies.js';
import { replies, stepResults } from '../../store/records/replies.js';
import type { RunWriter } from '../../store/records/run-writer.js';
import type { RunRecord } from '../../store/records/runs.js';
import { activeAgentAt, readRun } from '../../store/records/runs.js';
import { closeWaits } from '../../store/records/waits.js';
import type { Redirected, StepInput } from '../../workflows/activity-types.js';
import { createStepContext } from '../context/create-step-context.js';
import type { StepContext } from '../context/step-context.js';
import { readRunRequest, withIdempotencyScope } from '../context/step-context.js';
import { countAttempts } from '../count-attempts.js';
import { markRead, prepareMessages } from '../inbox/inbox.js';
import { isHoldingResult } from '../retry-write.js';
import { runStartHooks } from '../run/hooks.js';
import { checkLimits } from '../run/limits.js';
import type { WorkerRuntime } from '../runtime/worker-runtime.js';
import type { ActivityAttempt } from '../temporal/activity-attempt.js';
import { gatherTools } from '../tool/list-tools.js';
import { appendResults, recordResult } from '../tool/results.js';
import { describeMillis, withDeadline } from '../user-code/deadline.js';
import { askModel } from './ask-model.js';
import { buildRequest, openingMessages } from './build-request.js';
import { modelDispatchOf, policyOverrides, waitsOutOutages } from './choose-models.js';
import { errorForOutage, outageBehind } from './outage.js';
import type { StepPlan } from './plan-step.js';
import { planFromReply } from './plan-step.js';
import { warnOfUnpricedAgents } from './price-check.js';

/** Lets a request's own timeout fire before the step's, because its message names the model. */
const TIMEOUT_MARGIN_MS = 2000;

/** The step, as this attempt found it. */
interface LoadedStep {
  run: RunRecord;
  input: StepInput;
  recorded: ReplyEntry;
  policy: FullPolicy;
  throttleQueue: string | undefined;
  waitsOutOutages(): boolean;
}

export async function modelStep(
  worker: WorkerRuntime,
  { runId }: AttemptToken,
  input: StepInput,
  activitySignal: AbortSignal,
  attempt?: ActivityAttempt,
): Promise<StepResult | Paused | Redirected> {
  const loaded = await load(worker, runId, input);
  if ('stepResult' in loaded) return loaded.stepResult;

  const phases = () =>
    withStepContext(worker, loaded, activitySignal, async (stepContext) => {
      const advanced = await advanceTranscript(stepContext, input, loaded.recorded);
      if (!('base' in advanced)) return advanced;

      const requested = await request(stepContext, loaded, advanced.base);
      if (!('reply' in requested)) return requested;

      const stepPlan = await plan(stepContext, requested);
      return commit(stepContext, loaded, requested.reply, stepPlan);
    });
  return attempt ? withRetryRules(worker, attempt, loaded, phases) : phases();
}

/** Counts the attempt against the policy, unless it has met an outage that the run is to wait out. */
async function withRetryRules<T>(
  worker: WorkerRuntime,
  attempt: ActivityAttempt,
  { run, input: { step, lastLook, inOutage }, policy, waitsOutOutages }: LoadedStep,
  phases: () => Promise<T>,
): Promise<T> {
  const isExempt = (error: unknown) => !lastLook && outageBehind(error) !== undefined && waitsOutOutages();
  const { attempts } = policy;
  try {
    const counted = { run, step, work: 'model', attempts, wasStarted: Boolean(lastLook), isExempt } as const;
    return await countAttempts(worker, attempt, counted, phases);
  } catch (error) {
    if (!isExempt(error)) throw error;
    const next = errorForOutage(error, attempt.number, inOutage);
    if (next !== error && !inOutage) {
      const notice = `Step ${step} waits for its provider to recover, for up to 65 minutes. ${messageOf(error)}`;
      await worker.store.writeIfCurrent({ runId: run.id, step }, (writer) => writer.warn(step, [notice]));
    }
    throw next;
  }
}

/** Phase 1. Returns the step's record if an earlier attempt has finished the step. */
async function load(
  worker: WorkerRuntime,
  runId: string,
  input: StepInput,
): Promise<LoadedStep | StepRecord> {
  const { step, lastLook: recoverOnly } = input;
  const [run, finished, recorded] = await worker.store.read((db) =>
    Promise.all([readRun(db, runId), stepResults.read(db, runId, step), replies.read(db, runId, step)]),
  );
  if (finished) return finished;

  const agent = worker.agent(activeAgentAt(run, step));
  const runRequest = await readRunRequest(worker, run);
  const { policy, lane: throttleQueue } = modelDispatchOf(worker, agent, runRequest);
  // Temporal also counts an attempt that never reached a worker, so the store says whether the only attempt was made.
  if (recoverOnly && !recorded.result && policy.attempts === 1 && recorded.attempts > 0) {
    throw new RunFailure({
      code: 'model_failed',
      message: 'The worker stopped answering during the last attempt at a model request.',
    });
  }
  return {
    run,
    input,
    recorded,
    policy,
    throttleQueue,
    waitsOutOutages: () => waitsOutOutages(worker, agent, runRequest),
  };
}

/** Runs the other phases within the step's timeout and the run's trace, under this attempt's token. */
function withStepContext<T>(
  worker: WorkerRuntime,
  { run, input: { step, inOutage }, recorded, policy }: LoadedStep,
  activitySignal: AbortSignal,
  phases: (stepContext: StepContext) => Promise<T>,
): Promise<T | Paused> {
  let token: AttemptToken | undefined;
  const timedOut = () =>
    isHoldingResult(worker, token)
      ? undefined
      : new PerdureError('hook_failed', `The step did not finish within ${describeMillis(policy.timeout)}.`, {
          retryable: true,
        });
  return worker.telemetry.within(run, () =>
    withDeadline(activitySignal, policy.timeout + TIMEOUT_MARGIN_MS, timedOut, async (signal) => {
      token = { runId: run.id, step, claim: { work: 'model', signal, number: recorded.attempts } };
      const stepContext = await createStepContext(worker, token, run, { step, part: 'model', signal });
      stepContext.isInOutage = inOutage;
      try {
        return await phases(stepContext);
      } catch (error) {
        const { waitId } = stepContext.suspension;
        if (waitId) return { paused: waitId };
        throw error;
      } finally {
        worker.transcripts.release(token);
      }
    }),
  );
}

/**
 * Phase 2. Returns the `base`, which is the head of the transcript that the model is to answer. If the model is not to
 * be asked, it returns the pause that a limit has caused, or a result that keeps the previous output as the run's.
 */
export async function advanceTranscript(
  outer: StepContext,
  { step, head, unused }: StepInput,
  recorded?: ReplyEntry,
): Promise<{ base: string | null } | Paused | StepResult> {
  // This phase may call users' code and download files, so it is not repeated.
  const known = recorded && recordedBase(recorded);
  if (known) return known;

  const stepContext = withIdempotencyScope(outer, 'prompt');
  const { worker, token, agent } = stepContext;
  const opening = head === null ? await openingMessages(stepContext) : [];
  const messages = await prepareMessages(stepContext);

  async function append(writer: RunWriter): Promise<{ base: string | null } | Paused | StepResult> {
    const { db, run, content } = writer;
    const entry = await replies.get(writer, step);
    const fromOtherAttempt = recordedBase(entry);
    if (fromOtherAttempt) return fromOtherAttempt;
    writer.checkAlive();

    // The run took this step only to answer late messages, and all of them have been refused.
    const { previousOutput } = run.attributes;
    if (head && previousOutput?.step === step - 1 && messages.every((message) => 'refusal' in message)) {
      await markRead(writer, step, messages);
      return { head, usage: run.usage, stands: previousOutput };
    }

    // A run that was opened on store format 1 has no limits in the store.
    run.attributes.limits ??= { ...agent.limits, ...stepContext.request.limits };
    const paused = await checkLimits(worker, writer, { at: 'step' });
    if (paused) return paused;

    const afterResults = await appendResults(writer, step - 1, head, unused);
    const base = await content.append(db, afterResults, [
      ...opening,
      ...(await markRead(writer, step, messages)),
    ]);
    await replies.write(writer, step, { ...entry, progress: { base } });
    await closeWaits(writer, 'The run went on without it.');
    Object.assign(run, { step, head: base });
    return { base };
  }
  return worker.store.writeAs(token, append, { durable: false, evenIfSuperseded: true });
}

/** Returns the base if phase 2 is recorded. Committing the reply clears the base, which no later phase needs. */
function recordedBase({ progress, result }: ReplyEntry): { base: string | null } | undefined {
  return result || progress.base !== undefined ? { base: progress.base ?? null } : undefined;
}

interface Requested {
  reply: ReplyRecord;
  tools: Map<string, Tool>;
}

/** Phase 3. The tools are listed even when the reply is already recorded, because the plan needs them. */
async function request(
  stepContext: StepContext,
  { input, recorded }: LoadedStep,
  base: string | null,
): Promise<Requested | Paused | Redirected> {
  if (!recorded.result) await runStartHooks(withIdempotencyScope(stepContext, 'start'));
  const listing = await gatherTools(stepContext);
  await warnOfUnpricedAgents(stepContext, listing);
  const tools = new Map(listing.tools.map((tool) => [tool.name, tool]));
  if (recorded.result) return { reply: recorded.result, tools };

  const requesting = withIdempotencyScope(stepContext, 'request');
  const reply = await askModel(requesting, await buildRequest(requesting, base, listing), {
    retried: recorded.attempts > 0,
    arrivedThrough: input.lane,
    tools,
  });
  return 'head' in reply ? { reply, tools } : reply;
}

/** Phase 4. */
async function plan(stepContext: StepContext, { reply, tools }: Requested): Promise<StepPlan> {
  const { store } = stepContext.worker;
  const message = await store.read((db) => store.content.lastMessage(db, reply.head));
  return planFromReply(stepContext, tools, message as AssistantMessage, reply.mode);
}

/** Phase 5. This write waits for the disk, because the workflow is about to act on its result. */
function commit(
  { worker, token, ctx: { step } }: StepContext,
  { policy, throttleQueue }: LoadedStep,
  reply: ReplyRecord,
  { results, correction, output, waits, terms, ...decided }: StepPlan,
): Promise<StepResult | Paused> {
  async function record(writer: RunWriter): Promise<StepResult | Paused> {
    const fromOtherAttempt = await stepResults.get(writer, step);
    if (fromOtherAttempt) return fromOtherAttempt.stepResult;
    writer.checkAlive();

    // A reply that fails the run is reported as that failure, whatever the run has used.
    const paused =
      !decided.failure && (await checkLimits(worker, writer, { at: 'reply', calls: decided.calls ?? [] }));
    if (paused) return paused;

    for (const [index, result] of results) await recordResult(writer, { step, index }, result);
    const head = (await writer.content.append(
      writer.db,
      reply.head,
      correction ? [correction] : [],
    )) as string;
    writer.run.head = head;
    const stepResult: StepResult = {
      head,
      usage: writer.run.usage,
      ...decided,
      policy: policyOverrides(policy, 'model'),
      lane: throttleQueue,
    };
    await stepResults.write(writer, step, { stepResult, output, waits, terms });
    if (token.claim) token.claim.hasRecorded = true;
    return stepResult;
  }
  return worker.store.writeAs(token, record, { evenIfSuperseded: true });
}

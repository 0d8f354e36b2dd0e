import type { OutputMode } from '../../agent/define/output.js';
import { replySchema } from '../../agent/define/schemas.js';
import { ModelError, messageOf, PerdureError, toFailure } from '../../agent/types/errors.js';
import type { ModelDelta, ModelReply, ModelRequest, ModelRequestOptions } from '../../agent/types/model.js';
import { roundUsd, type UsageCounters } from '../../agent/types/usage.js';
import { encodeValue, REQUEST_DEPTH } from '../../schema/encode-value.js';
import { parseOrThrow } from '../../schema/options.js';
import { isFollowed } from '../../store/records/followers.js';
import type { ModelResponse } from '../../store/records/replies.js';
import { labelOf } from '../../store/records/replies.js';
import { type Allowance, withinAllowance, withinTenantBudget } from '../budgets/tenant-budget.js';
import type { StepContext } from '../context/step-context.js';
import type { DeltaStream } from '../runtime/delta-writer.js';
import { describeMillis, unlessAborted, withDeadline } from '../user-code/deadline.js';
import { wrapUserError } from '../user-code/errors.js';
import type { Candidate } from './choose-models.js';
import { noteFailure } from './outage.js';
import { streamedOutputPath, withOutputForm } from './output-form.js';
import type { ReplyLog } from './reply-log.js';
import { UsageMeter } from './usage-meter.js';

/**
 * Sends one request to one model, and streams its deltas into the run's event log. A failed request is charged to the
 * run here. The caller must pass a response to `ReplyLog`, which charges it.
 */
export async function callModel(
  stepContext: StepContext,
  log: ReplyLog,
  candidate: Candidate,
  sharedRequest: ModelRequest,
): Promise<ModelResponse> {
  const { mode, request, warning } = withOutputForm(stepContext.agent.output, candidate.model, sharedRequest);
  if (warning) stepContext.warnings.push(warning);
  return withinTenantBudget(
    stepContext,
    candidate.model,
    () => request,
    (allowance) =>
      sendAndLog(
        stepContext,
        log,
        candidate,
        { mode, request: withinAllowance(request, allowance) },
        allowance,
      ),
  );
}

async function sendAndLog(
  stepContext: StepContext,
  log: ReplyLog,
  candidate: Candidate,
  { mode, request }: { mode: OutputMode; request: ModelRequest },
  allowance: Allowance,
): Promise<ModelResponse> {
  const { model } = candidate;
  const plan = stepContext.agent.output;
  // `log.begin` checks that no other attempt has recorded the reply. Slow preparation comes first, so that the check is
  // still fresh when the request is sent.
  await model.load?.();
  const meter = await UsageMeter.for(model, request);
  const attempt = await log.begin(
    { provider: model.provider, name: model.name, mode },
    request,
    meter.estimate(),
  );
  allowance.usage = () => meter.estimate();
  const { deltaWriter } = stepContext.worker;
  const deltas = deltaWriter.open((batch, from) => log.logBatch(attempt, batch, from, meter.estimate()));
  if (log.hasReader) deltas.follow();
  const stopWatching = log.hasReader ? undefined : watchForReader(stepContext, deltas);
  const startedAt = performance.now();
  const observer = stepContext.worker.telemetry.request(stepContext, model, request, () => request.messages);
  try {
    const onDelta = (delta: ModelDelta) => {
      meter.characters += delta.text.length;
      // Only an output tool's arguments are streamed. Other calls' arguments are logged whole, when the call starts.
      if (delta.type !== 'tool-call' || streamedOutputPath(plan, delta.name)) deltas.add(delta);
    };
    const mayReadSlowly = () => meter.characters > 0 && !deltas.isFollowed;
    const reply = await observer.during(() =>
      send(stepContext, candidate, request, { onDelta, mayReadSlowly }),
    );
    const latencyMs = Math.round(performance.now() - startedAt);
    const usage = await meter.final(reply);
    allowance.usage = () => usage;
    observer.answered(reply, usage);
    return {
      attempt,
      reply: withCost(reply, usage),
      latencyMs,
      usage,
      unwritten: await deltas.stop(),
      written: deltas.written,
      streamed: deltas.text,
    };
  } catch (error) {
    const usage = await meter.failed(error, stepContext.ctx.signal.aborted);
    allowance.usage = () => usage;
    observer.failed(error, usage);
    const charged = noteFailure(
      { error, usage, elapsedMs: performance.now() - startedAt, characters: meter.characters },
      stepContext.isInOutage,
    );
    await deltas.stop();
    await log.fail(attempt, toFailure(error).message, charged);
    throw error;
  } finally {
    stopWatching?.();
  }
}

/** Has the deltas written as they come once the run, or an ancestor, gets a reader. Returns a function that stops. */
function watchForReader({ worker, run }: StepContext, deltas: DeltaStream): () => void {
  const stops = [run.id, ...(run.attributes.ancestors ?? [])].map((id) =>
    worker.runPoller.watch(id, (polled) => isFollowed(polled) && deltas.follow()),
  );
  return () => {
    for (const stop of stops) stop();
  };
}

/** Puts the cost that the run is charged into the reply, so that hooks and the transcript show the same figure. */
function withCost(reply: ModelReply, { costUsd }: UsageCounters): ModelReply {
  if (!reply.usage || costUsd === undefined) return reply;
  return { ...reply, usage: { ...reply.usage, costUsd: roundUsd(costUsd) } };
}

async function send(
  { ctx }: StepContext,
  { model, policy }: Candidate,
  request: ModelRequest,
  stream: Pick<ModelRequestOptions, 'onDelta' | 'mayReadSlowly'>,
): Promise<ModelReply> {
  const label = labelOf(model);
  const timedOut = () =>
    new ModelError(`${label} did not finish its reply within ${describeMillis(policy.timeout)}.`, {
      retryable: true,
    });
  try {
    const reply = await withDeadline(ctx.signal, policy.timeout, timedOut, (signal) =>
      unlessAborted(
        signal,
        model.request(request, { signal, step: ctx.step, idleTimeoutMs: policy.idleTimeout, ...stream }),
      ),
    );
    return parseReply(reply, `The reply of ${label}`);
  } catch (error) {
    if (error instanceof PerdureError) throw error;
    throw wrapUserError(error, { code: 'model_failed', message: `${label} failed: ${messageOf(error)}` });
  }
}

/** Validates a reply from a model or a hook, and returns it as plain JSON. `what` names the reply in an error. */
export function parseReply(reply: unknown, what: string): ModelReply {
  return parseOrThrow(
    replySchema,
    encodeValue(reply, what, { maxDepth: REQUEST_DEPTH }),
    what,
    'model_failed',
  );
}

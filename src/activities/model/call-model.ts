import { replySchema } from '../../agent/define/schemas.js';
import { ModelError, messageOf, PerdureError, toFailure } from '../../agent/types/errors.js';
import type { ModelDelta, ModelReply, ModelRequest } from '../../agent/types/model.js';
import { roundUsd, type UsageCounters } from '../../agent/types/usage.js';
import { encodeValue, REQUEST_DEPTH } from '../../schema/encode-value.js';
import { parseOrThrow } from '../../schema/options.js';
import type { ModelResponse } from '../../store/records/replies.js';
import { labelOf } from '../../store/records/replies.js';
import type { StepContext } from '../context/step-context.js';
import { describeMillis, unlessAborted, withDeadline } from '../user-code/deadline.js';
import { wrapUserError } from '../user-code/errors.js';
import type { Candidate } from './choose-models.js';
import { DeltaBatcher } from './delta-batcher.js';
import { Meter } from './meter.js';
import { streamedOutputPath, withOutputForm } from './output-form.js';
import type { ReplyLog } from './reply-log.js';

/** One request to one model, streamed into the run's log. */
export async function callModel(
  stepContext: StepContext,
  log: ReplyLog,
  candidate: Candidate,
  shared: ModelRequest,
): Promise<ModelResponse> {
  const { model } = candidate;
  const plan = stepContext.agent.output;
  const { mode, request, warning } = withOutputForm(plan, model, shared);
  if (warning) stepContext.warnings.push(warning);

  // Beginning checks that no other attempt has the step's reply by now, so little time must pass after it.
  await model.load?.();
  const meter = await Meter.for(model, request);
  const attempt = await log.begin(
    { provider: model.provider, name: model.name, mode },
    request,
    meter.estimate(),
  );
  const deltas = new DeltaBatcher((batch, from) => log.stream(attempt, batch, from, meter.estimate()));
  const startedAt = performance.now();
  const watched = stepContext.worker.telemetry.request(stepContext, model, request, () => request.messages);
  try {
    const onDelta = (delta: ModelDelta) => {
      meter.characters += delta.text.length;
      // The arguments of ordinary calls are logged whole, when they run.
      if (delta.type !== 'tool-call' || streamedOutputPath(plan, delta.name)) deltas.add(delta);
    };
    const reply = await watched.during(() => send(stepContext, candidate, request, onDelta));
    const latencyMs = Math.round(performance.now() - startedAt);
    const usage = await meter.final(reply);
    watched.answered(reply, usage);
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
    watched.failed(error, usage);
    await deltas.stop();
    await log.fail(attempt, toFailure(error).message, usage);
    throw error;
  }
}

/** Hooks and the transcript get the cost that the run records, whoever priced the request. */
function withCost(reply: ModelReply, { costUsd }: UsageCounters): ModelReply {
  if (!reply.usage || costUsd === undefined) return reply;
  return { ...reply, usage: { ...reply.usage, costUsd: roundUsd(costUsd) } };
}

async function send(
  { ctx }: StepContext,
  { model, policy }: Candidate,
  request: ModelRequest,
  onDelta: (delta: ModelDelta) => void,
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
        model.request(request, { signal, step: ctx.step, idleTimeoutMs: policy.idleTimeout, onDelta }),
      ),
    );
    return parseReply(reply, `The reply of ${label}`);
  } catch (error) {
    if (error instanceof PerdureError) throw error;
    throw wrapUserError(error, { code: 'model_failed', message: `${label} failed: ${messageOf(error)}` });
  }
}

export function parseReply(reply: unknown, what: string): ModelReply {
  return parseOrThrow(
    replySchema,
    encodeValue(reply, what, { maxDepth: REQUEST_DEPTH }),
    what,
    'model_failed',
  );
}

import { randomUUID } from 'node:crypto';
import type { RunContext, SideReply, SideRequest } from '../../agent/define/context.js';
import { ModelError } from '../../agent/types/errors.js';
import { type Message, userMessage } from '../../agent/types/messages.js';
import type { ModelRequest } from '../../agent/types/model.js';
import type { UsageCounters } from '../../agent/types/usage.js';
import { requestModel } from '../../models/request-model.js';
import { recordModelRequest } from '../../store/content/model-requests.js';
import { labelOf, sideRequests } from '../../store/records/replies.js';
import { digestOf } from '../../store/records/runs.js';
import { type Allowance, withinAllowance, withinTenantBudget } from '../budgets/tenant-budget.js';
import type { StepContext } from '../context/step-context.js';
import { retryWrite } from '../retry-write.js';
import { checkLimits } from '../run/limits.js';
import { type Candidate, candidatesFor, chooseModels } from './choose-models.js';
import { askWithFallback } from './fallback.js';
import { noteFailure } from './outage.js';
import { askWithPricedFallback } from './price-check.js';
import { UsageMeter } from './usage-meter.js';

/**
 * Creates `ctx.requestModel`, with which users' code makes side requests: model requests other than the step's own.
 * They count in the run's usage. Each reply is recorded under the request's digest and the number of times that this
 * attempt has made the same request, so a retry gets the recorded reply and does not pay again.
 */
export function createSideRequester(
  getStepContext: () => StepContext,
  part: string | number,
): RunContext['requestModel'] {
  const timesRequested = new Map<string, number>();
  return async ({ model, ...request }: SideRequest) => {
    const stepContext = getStepContext();
    const { worker, token, run, agent, ctx } = stepContext;
    const digest = digestOf([
      typeof model === 'object' ? [model.provider, model.name] : (model ?? null),
      request,
    ]);
    timesRequested.set(digest, (timesRequested.get(digest) ?? 0) + 1);
    const key = { step: ctx.step, id: `${part}/${digest}/${timesRequested.get(digest)}` };
    const { result } = await worker.store.read((db) => sideRequests.read(db, run.id, key));
    if (result) {
      const { sent: _, offset: __, ...reply } = result;
      return reply;
    }

    const writeId = randomUUID();
    const recordUsage = (label: string, usage: UsageCounters, reply?: SideReply) =>
      worker.store.writeAs(
        token,
        async (writer) => {
          // A write that reported an error may still have been made. Its repeat must not charge the run again.
          if (reply && (await sideRequests.get(writer, key)).progress.writeId === writeId) return;
          writer.addUsage(usage, label);
          if (!reply) return;
          const sent = await recordModelRequest(writer.db, writer.content, asRequest(request), []);
          await sideRequests.write(writer, key, {
            attempts: 1,
            progress: { writeId },
            result: { ...reply, sent, offset: writer.run.lastEvent },
          });
          await writer.emit({
            type: 'model-consulted',
            step: ctx.step,
            model: reply.model,
            usage: reply.usage,
          });
        },
        // The request has been paid for, so it counts whichever attempt made it.
        { evenIfSuperseded: true },
      );
    const candidates =
      model === undefined ? await chooseModels(stepContext) : candidatesFor(worker, agent, [model]);
    const sendAndRecord = async ({ model, policy }: Candidate, allowance: Allowance) => {
      await worker.store.writeAs(token, (writer) => checkLimits(worker, writer, { at: 'request' }), {
        durable: false,
      });
      const modelWithPolicy = Object.create(model, { policy: { value: policy } });
      const label = labelOf(model);
      const meter = await UsageMeter.for(model, asRequest(request));
      allowance.usage = () => meter.estimate();
      const startedAt = performance.now();
      const observer = worker.telemetry.request(
        stepContext,
        model,
        request,
        () => asRequest(request).messages,
      );
      const send = () =>
        requestModel(modelWithPolicy, {
          ...withinAllowance(request, allowance),
          onDelta(delta) {
            meter.characters += delta.text.length;
          },
          signal: ctx.signal,
        });
      const { text, finishReason, usage, message } = await observer.during(send).catch(async (error) => {
        // Any other error means that the request was invalid and was never sent, so nothing is charged.
        if (!(error instanceof ModelError || ctx.signal.aborted)) {
          allowance.usage = undefined;
          observer.failed(error, {});
          throw error;
        }
        const used = await meter.failed(error, ctx.signal.aborted);
        allowance.usage = () => used;
        const charged = noteFailure(
          { error, usage: used, elapsedMs: performance.now() - startedAt, characters: meter.characters },
          stepContext.isInOutage,
        );
        observer.failed(error, used);
        await recordUsage(label, charged);
        throw error;
      });
      const used = await meter.final(message);
      allowance.usage = () => used;
      observer.answered({ ...message, finishReason }, used);
      const reply = { text, finishReason, usage, model: label };
      await retryWrite(stepContext, () => recordUsage(label, used, reply));
      return reply;
    };
    const ask = (candidate: Candidate) =>
      withinTenantBudget(
        stepContext,
        candidate.model,
        () => asRequest(request),
        (allowance) => sendAndRecord(candidate, allowance),
      );
    // The run's ending is already decided, so a model with no price can no longer fail or pause the run.
    if (part === 'end') return askWithFallback(stepContext, candidates, ask);
    return askWithPricedFallback(stepContext, candidates, { canPause: false }, ask);
  };
}

/**
 * Converts a side request to a `ModelRequest`, for storing and for estimates. A file link is represented by its URL.
 */
function asRequest({ prompt = [], history = [], instructions, settings = {} }: SideRequest): ModelRequest {
  const items = [prompt].flat().map((item) => (typeof item !== 'string' && 'url' in item ? item.url : item));
  const messages: Message[] = [...history, ...(items.length ? [userMessage(items)] : [])];
  return { instructions, messages, tools: [], toolChoice: 'auto', settings };
}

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
import type { StepContext } from '../context/step-context.js';
import { retryWrite } from '../retry-write.js';
import { checkLimits } from '../run/limits.js';
import { type Candidate, candidatesFor, chooseModels } from './choose-models.js';
import { firstToAnswer } from './fallback.js';
import { Meter } from './meter.js';
import { firstPricedToAnswer } from './price-check.js';

/** Requests that users' code makes beside the run's own. They count in its usage, and are recorded like its own. */
export function createSideRequester(
  scopeOf: () => StepContext,
  part: string | number,
): RunContext['requestModel'] {
  const made = new Map<string, number>();
  return async ({ model, ...request }: SideRequest) => {
    const stepContext = scopeOf();
    const { worker, token, run, agent, ctx } = stepContext;
    const digest = digestOf([
      typeof model === 'object' ? [model.provider, model.name] : (model ?? null),
      request,
    ]);
    made.set(digest, (made.get(digest) ?? 0) + 1);
    const key = { step: ctx.step, id: `${part}/${digest}/${made.get(digest)}` };
    const { result } = await worker.store.read((db) => sideRequests.read(db, run.id, key));
    if (result) {
      const { sent: _, offset: __, ...reply } = result;
      return reply;
    }

    const writeId = randomUUID();
    const spend = (label: string, usage: UsageCounters, reply?: SideReply) =>
      worker.store.writeAs(
        token,
        async (writer) => {
          // A write that failed may yet have been made, and is then repeated.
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
    const ask = async ({ model, policy }: Candidate) => {
      await worker.store.writeAs(token, (writer) => checkLimits(worker, writer, { at: 'request' }), {
        durable: false,
      });
      const bounded = Object.create(model, { policy: { value: policy } });
      const label = labelOf(model);
      let written = 0;
      const watched = worker.telemetry.request(
        stepContext,
        model,
        request,
        () => asRequest(request).messages,
      );
      const send = () =>
        requestModel(bounded, {
          ...request,
          onDelta(delta) {
            written += delta.text.length;
          },
          signal: ctx.signal,
        });
      const { text, finishReason, usage, message } = await watched.during(send).catch(async (error) => {
        // A request that is not valid was never sent.
        if (!(error instanceof ModelError || ctx.signal.aborted)) {
          watched.failed(error, {});
          throw error;
        }
        const meter = Object.assign(await Meter.for(model, asRequest(request)), { characters: written });
        const used = await meter.failed(error, ctx.signal.aborted);
        watched.failed(error, used);
        await spend(label, used);
        throw error;
      });
      const used = await (await Meter.for(model, asRequest(request))).final(message);
      watched.answered({ ...message, finishReason }, used);
      const reply = { text, finishReason, usage, model: label };
      await retryWrite(() => spend(label, used, reply));
      return reply;
    };
    // Once the run's end is settled, no limit can change it.
    if (part === 'end') return firstToAnswer(stepContext, candidates, ask);
    return firstPricedToAnswer(stepContext, candidates, { canPause: false }, ask);
  };
}

/** For the record and for estimates, in which a file link is its URL. */
function asRequest({ prompt = [], history = [], instructions, settings = {} }: SideRequest): ModelRequest {
  const items = [prompt].flat().map((item) => (typeof item !== 'string' && 'url' in item ? item.url : item));
  const messages: Message[] = [...history, ...(items.length ? [userMessage(items)] : [])];
  return { instructions, messages, tools: [], toolChoice: 'auto', settings };
}

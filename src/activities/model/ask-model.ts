import type { ModelContext } from '../../agent/define/capability.js';
import type { Tool } from '../../agent/define/tool.js';
import type { Paused } from '../../agent/loop/protocol.js';
import { messageOf, PerdureError } from '../../agent/types/errors.js';
import type { ModelReply, ModelRequest } from '../../agent/types/model.js';
import { repairTranscript } from '../../agent/types/repair-transcript.js';
import { contextWindowOf } from '../../models/cost.js';
import { repairJson } from '../../schema/repair-json.js';
import type { ModelResponse, ReplyRecord } from '../../store/records/replies.js';
import type { Redirected } from '../../workflows/activity-types.js';
import type { StepContext } from '../context/step-context.js';
import { unlessAborted } from '../user-code/deadline.js';
import { wrapUserError } from '../user-code/errors.js';
import { hasHooks, oneAtATime, withHooks } from '../user-code/hooks.js';
import { callModel, parseReply } from './call-model.js';
import { chooseModels } from './choose-models.js';
import { firstPricedToAnswer, PausedForPrice } from './price-check.js';
import { AlreadyAnswered, ReplyLog } from './reply-log.js';

/** Gets this step's reply to `request`, through the agent's hooks and models, and records it. */
export async function askModel(
  stepContext: StepContext,
  request: ModelRequest,
  { retried, lane, tools }: { retried: boolean; lane?: string; tools: Map<string, Tool> },
): Promise<ReplyRecord | Redirected | Paused> {
  const log = new ReplyLog(stepContext);
  const candidates = await chooseModels(stepContext);
  const toLane = stepContext.worker.throttleQueues.ofModel(candidates[0]?.model);
  if (toLane && toLane !== lane) return { toLane };
  const buy = (sent: ModelRequest) =>
    firstPricedToAnswer(stepContext, candidates, { canPause: true }, (candidate) =>
      callModel(stepContext, log, candidate, sent),
    );
  try {
    if (!hasHooks(stepContext.agent, 'model')) {
      // A deploy may have removed the hooks since an earlier try bought a reply for them.
      const purchase = (retried ? await log.cachedResponse(0) : undefined) ?? (await buy(request));
      return await log.commit(await withRepairedCalls(purchase.reply, tools), purchase);
    }

    const purchases = new Map<ModelReply, ModelResponse>();
    const contextWindow = async () => {
      const windows = await Promise.all(candidates.map(({ model }) => contextWindowOf(model)));
      const known = windows.filter((tokens) => tokens !== undefined);
      return known.length ? Math.min(...known) : undefined;
    };
    const ctx: ModelContext = { ...stepContext.ctx, contextWindow };
    async function next(changed: ModelRequest): Promise<ModelReply> {
      if (!Array.isArray(changed?.messages))
        throw new PerdureError('hook_failed', 'A model hook gave a request that has no messages.');
      // A hook may yet throw, so each reply is kept before any sees it. A retry is given the same ones in turn.
      const ordinal = purchases.size;
      const purchase =
        (await log.cachedResponse(ordinal)) ??
        (await log.cacheResponse(
          ordinal,
          await buy({ ...changed, messages: repairTranscript(changed.messages) }),
        ));
      const copy = await withRepairedCalls(structuredClone(purchase.reply), tools);
      purchases.set(copy, purchase);
      return copy;
    }
    const hooked = withHooks(stepContext.agent.capabilities, 'model', ctx, oneAtATime(next));
    const reply = await unlessAborted(ctx.signal, hooked(request), HOOKS_GRACE_MS);
    return await log.commit(
      await withRepairedCalls(parseReply(reply, 'The reply from a model hook'), tools),
      purchases.get(reply) ?? [...purchases.values()].at(-1),
    );
  } catch (error) {
    if (error instanceof AlreadyAnswered) return error.record;
    if (error instanceof PausedForPrice) return error.paused;
    throw error instanceof PerdureError
      ? error
      : wrapUserError(error, { code: 'hook_failed', message: `A model hook failed: ${messageOf(error)}` });
  }
}

/** Arguments are repaired before they are recorded, so that rules, approvers, hooks and tools read the same ones. */
async function withRepairedCalls(reply: ModelReply, tools: Map<string, Tool>): Promise<ModelReply> {
  const parts = reply.parts.map(async (part) => {
    if (part.type !== 'tool-call') return part;
    const tool = tools.get(part.name)?.runtime;
    // The schema of a tool that the run's caller offers is never evaluated on the worker.
    if (!tool || tool.offered) return part;
    return { ...part, args: await repairJson(part.args, tool.spec.parameters, tool.checkArgs) };
  });
  return { ...reply, parts: await Promise.all(parts) };
}

/** Time for an aborted request to record what it had used. */
const HOOKS_GRACE_MS = 200;

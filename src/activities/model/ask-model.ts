/**
 * Gets a step's reply, through the agent's model hooks and its list of models. Every request costs money, so a retry
 * must not repeat a request whose response is in the store.
 *
 * Without model hooks, the response is committed as the step's reply straight away. With hooks, `next` may be called
 * any number of times, and a hook may throw after a response has been paid for. So each response is cached before a
 * hook sees it, under its ordinal: its position among the calls to `next`. On a retry the hooks run again, and their
 * nth call to `next` gets the nth cached response, whatever request they pass. The reply that the hooks return is
 * committed, even if they changed it or made no request at all.
 */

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
import { askWithPricedFallback, PausedForPrice } from './price-check.js';
import { AlreadyAnswered, ReplyLog } from './reply-log.js';

interface AskOptions {
  /** An earlier attempt at the step has started a request. */
  retried: boolean;
  /** The throttle queue that this activity arrived through, if any. */
  arrivedThrough?: string;
  tools: Map<string, Tool>;
}

/**
 * Gets and records the step's reply to `request`. It returns without a reply if the step must go through a throttle
 * queue first, or if a cost limit has paused the run.
 */
export async function askModel(
  stepContext: StepContext,
  request: ModelRequest,
  { retried, arrivedThrough, tools }: AskOptions,
): Promise<ReplyRecord | Redirected | Paused> {
  const log = new ReplyLog(stepContext);
  const candidates = await chooseModels(stepContext);
  const throttleQueue = stepContext.worker.throttleQueues.ofModel(candidates[0]?.model);
  if (throttleQueue && throttleQueue !== arrivedThrough) return { toLane: throttleQueue };
  const sendRequest = (sent: ModelRequest) =>
    askWithPricedFallback(stepContext, candidates, { canPause: true }, (candidate) =>
      callModel(stepContext, log, candidate, sent),
    );
  try {
    if (!hasHooks(stepContext.agent, 'model')) {
      // An earlier attempt may have cached a response for hooks that a deploy has since removed.
      const response = (retried ? await log.cachedResponse(0) : undefined) ?? (await sendRequest(request));
      return await log.commit(await withRepairedCalls(response.reply, tools), response);
    }

    const responsesByReply = new Map<ModelReply, ModelResponse>();
    const contextWindow = async () => {
      const windows = await Promise.all(candidates.map(({ model }) => contextWindowOf(model)));
      const known = windows.filter((tokens) => tokens !== undefined);
      return known.length ? Math.min(...known) : undefined;
    };
    const ctx: ModelContext = { ...stepContext.ctx, contextWindow };
    async function next(changed: ModelRequest): Promise<ModelReply> {
      if (!Array.isArray(changed?.messages))
        throw new PerdureError('hook_failed', 'A model hook gave a request that has no messages.');
      // A hook may still throw, so each response is cached before any hook sees it.
      const ordinal = responsesByReply.size;
      const response =
        (await log.cachedResponse(ordinal)) ??
        (await log.cacheResponse(
          ordinal,
          await sendRequest({ ...changed, messages: repairTranscript(changed.messages) }),
        ));
      const copy = await withRepairedCalls(structuredClone(response.reply), tools);
      responsesByReply.set(copy, response);
      return copy;
    }
    const throughHooks = withHooks(stepContext.agent.capabilities, 'model', ctx, oneAtATime(next));
    const reply = await unlessAborted(ctx.signal, throughHooks(request), HOOKS_GRACE_MS);
    // If the hooks returned a reply object of their own, it is attributed to the last response.
    return await log.commit(
      await withRepairedCalls(parseReply(reply, 'The reply from a model hook'), tools),
      responsesByReply.get(reply) ?? [...responsesByReply.values()].at(-1),
    );
  } catch (error) {
    if (error instanceof AlreadyAnswered) return error.record;
    if (error instanceof PausedForPrice) return error.paused;
    throw error instanceof PerdureError
      ? error
      : wrapUserError(error, { code: 'hook_failed', message: `A model hook failed: ${messageOf(error)}` });
  }
}

/**
 * Repairs the arguments of the reply's calls. This is done before the reply is recorded, so that approval rules,
 * approvers, hooks and tools all see the same arguments.
 */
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

/** How long the hooks are waited for after an abort, so that an aborted request can record its usage. */
const HOOKS_GRACE_MS = 200;

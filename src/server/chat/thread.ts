/**
 * Applies a chat request to the caller's conversation, and plans which part of the log the response follows.
 */

import { parseOffer } from '../../agent/define/offered-tools.js';
import { sendSchema } from '../../agent/define/schemas.js';
import { PerdureError, RunError } from '../../agent/types/errors.js';
import type { Json } from '../../agent/types/json.js';
import type { Prompt } from '../../agent/types/messages.js';
import { hasEnded } from '../../agent/types/waits.js';
import type { Run, RunStatus } from '../../client/types.js';
import { parseOrThrow } from '../../schema/options.js';
import { badRequest, HttpError } from '../http-error.js';
import type { RouteContext } from '../route.js';
import { applyAnswers, type ClientAnswer } from './answers.js';
import type { FollowPlan } from './follow.js';

export const RUN_ID_HEADER = 'perdure-run-id';

export interface NewMessage {
  id: string;
  prompt: Prompt;
}

export interface ChatRequest {
  agent: string;
  thread: string;
  context?: Json;
  /**
   * The tools that the client offers, in place of any earlier offer. If this is left out, the earlier offer
   * stays.
   */
  tools?: unknown;
  messages: NewMessage[];
  answers: ClientAnswer[];
  /** The turn that the client claims to have a part of. It is used only as a place to read from. */
  turn?: number;
  /** The ids of all the user's messages whose answers the response may show. */
  ownMessageIds: string[];
  /**
   * Rejects a new message while a wait is open. Set by a protocol that cannot show the waits of an earlier
   * turn.
   */
  rejectIfWaiting?: boolean;
}

export async function applyChatRequest(ctx: RouteContext, request: ChatRequest): Promise<FollowPlan> {
  const { agent, thread, messages } = request;
  for (const message of messages) parseOrThrow(sendSchema, message, 'The message', 'invalid_input');
  const tools = request.tools === undefined ? undefined : parseOffer(request.tools);
  const run = await ctx.starter.thread(agent, thread, request.context);
  const status = (await ctx.access.find(run.id))?.status;
  const last = messages.at(-1);
  const latest = await turnAt(run, status, status?.turnEvent);
  const repeats = last !== undefined && latest?.messageId === last.id;
  if (request.rejectIfWaiting && last && !repeats && status?.waits.length && !status.compensation) {
    const ids = status.waits.map(({ id }) => id).join(', ');
    const advice = `Answer first, or stop the turn with POST /v1/runs/${run.id}/interrupt.`;
    throw new HttpError(
      409,
      'wait_open',
      `The message was not sent: the last turn waits for ${ids}. ${advice}`,
    );
  }

  // The tools are offered first, because a decision lets the next step begin.
  if (tools && (status || last)) await run.offerTools(tools);
  const queued = await applyAnswers(ctx, run.id, status, request.answers);
  if (!last && !latest && !(status && hasActiveTurn(status)))
    throw badRequest('There is nothing to answer. The last message must be a new one from the user.');
  let answered = false;
  for (const message of messages) answered = await post(run, message);

  const turn = (await turnAt(run, status, request.turn))?.offset;
  const { lastEvent: backlog = 0, turnEvent = 1 } = status ?? {};
  const isNext = last && !answered && status?.conversation?.idle;
  // Only the log shows where an older message was answered, so in that case it is read from the start.
  const from = answered && !repeats ? 1 : (turn ?? (isNext ? backlog + 1 : turnEvent));
  const ownMessageIds = new Set(request.ownMessageIds);
  return { runId: run.id, after: from - 1, backlog, turn, awaited: last?.id, ownMessageIds, queued };
}

/** Returns a plan to follow the turn that is in progress, if there is one. */
export async function findActiveTurn(
  ctx: RouteContext,
  agent: string,
  thread: string,
): Promise<FollowPlan | undefined> {
  await ctx.access.agent(agent, 'view');
  const status = (await ctx.access.find(ctx.starter.threadId(agent, thread)))?.status;
  if (!status || !hasActiveTurn(status)) return undefined;
  return { runId: status.id, after: (status.turnEvent ?? 1) - 1, backlog: status.lastEvent };
}

/**
 * A conversation that no worker has opened yet is `running`, so its first turn counts as in progress. One that is being
 * compensated is live too, but takes no more turns.
 */
function hasActiveTurn({ state, conversation, compensation }: RunStatus): boolean {
  return !hasEnded(state) && !compensation && (state === 'running' || !conversation?.idle);
}

async function turnAt(run: Run, status: RunStatus | undefined, offset: number | undefined) {
  if (!offset || offset > (status?.turnEvent ?? 0)) return undefined;
  for await (const event of run.events({ after: offset - 1, follow: false }))
    return event.type === 'turn-started' ? event : undefined;
  return undefined;
}

/**
 * Sends a message, and returns whether it has been answered already. The aborted signal stops `send` from
 * waiting.
 */
async function post(run: Run, message: NewMessage): Promise<boolean> {
  const signal = AbortSignal.abort();
  try {
    await run.send(message, { signal });
    return true;
  } catch (error) {
    if (error === signal.reason) return false;
    if (error instanceof RunError) return true;
    if (!(error instanceof PerdureError) || error.code !== 'run_conflict') throw error;
    const problem = `The message "${message.id}" has been sent with other content, and cannot be edited.`;
    throw new HttpError(409, 'run_conflict', `${problem} Send a new one.`);
  }
}

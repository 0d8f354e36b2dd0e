/** Applies what a chat's request brings to the caller's conversation, and says what to follow for the response. */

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
  /** In place of those offered before, which stay when this is left out. */
  tools?: unknown;
  messages: NewMessage[];
  answers: ClientAnswer[];
  /** The turn that the client says it has a part of. It is only a place to read from. */
  turn?: number;
  /** The ids of all the user's messages whose answers the response may show. */
  mine: string[];
  /** Set where a response cannot show the waits of an earlier turn. */
  refuseBehindWaits?: boolean;
}

export async function applyChatRequest(call: RouteContext, request: ChatRequest): Promise<FollowPlan> {
  const { agent, thread, messages } = request;
  for (const message of messages) parseOrThrow(sendSchema, message, 'The message', 'invalid_input');
  const tools = request.tools === undefined ? undefined : parseOffer(request.tools);
  const run = await call.starts.thread(agent, thread, request.context);
  const status = (await call.access.find(run.id))?.status;
  const last = messages.at(-1);
  const latest = await turnAt(run, status, status?.turnEvent);
  const repeats = last !== undefined && latest?.messageId === last.id;
  if (request.refuseBehindWaits && last && !repeats && status?.waits.length) {
    const ids = status.waits.map(({ id }) => id).join(', ');
    const ways = `Answer first, or stop the turn with POST /v1/runs/${run.id}/interrupt.`;
    throw new HttpError(
      409,
      'wait_open',
      `The message was not sent: the last turn waits for ${ids}. ${ways}`,
    );
  }

  // A decision lets the next step begin, so the tools come first.
  if (tools && (status || last)) await run.offerTools(tools);
  const queued = await applyAnswers(call, run.id, status, request.answers);
  if (!last && !latest && !(status && isUnderWay(status)))
    throw badRequest('There is nothing to answer. The last message must be a new one from the user.');
  let answered = false;
  for (const message of messages) answered = await post(run, message);

  const turn = (await turnAt(run, status, request.turn))?.offset;
  const { lastEvent: backlog = 0, turnEvent = 1 } = status ?? {};
  const isNext = last && !answered && status?.conversation?.idle;
  // Only the log knows where an older message was answered.
  const from = answered && !repeats ? 1 : (turn ?? (isNext ? backlog + 1 : turnEvent));
  const mine = new Set(request.mine);
  return { runId: run.id, after: from - 1, backlog, turn, awaited: last?.id, mine, queued };
}

/** The course of the turn that is under way, if there is one. */
export async function findActiveTurn(
  call: RouteContext,
  agent: string,
  thread: string,
): Promise<FollowPlan | undefined> {
  await call.access.agent(agent, 'view');
  const status = (await call.access.find(call.starts.threadId(agent, thread)))?.status;
  if (!status || !isUnderWay(status)) return undefined;
  return { runId: status.id, after: (status.turnEvent ?? 1) - 1, backlog: status.lastEvent };
}

/** One that no worker has opened yet is `running`, with its first turn ahead. */
function isUnderWay({ state, conversation }: RunStatus): boolean {
  return !hasEnded(state) && (state === 'running' || !conversation?.idle);
}

async function turnAt(run: Run, status: RunStatus | undefined, offset: number | undefined) {
  if (!offset || offset > (status?.turnEvent ?? 0)) return undefined;
  for await (const event of run.events({ after: offset - 1, follow: false }))
    return event.type === 'turn-started' ? event : undefined;
  return undefined;
}

/** Sends a message, and says whether it has been answered already. */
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

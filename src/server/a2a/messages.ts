/** Handles an incoming A2A message, which either starts a task or answers one of a task's waits. */
import { createHash } from 'node:crypto';
import { canonicalJson, isObject, type Json } from '../../agent/types/json.js';
import type { Prompt } from '../../agent/types/messages.js';
import type { Decision } from '../../agent/types/waits.js';
import type { DecisionResult } from '../../client/types.js';
import { file } from '../../files/file.js';
import { parseOrThrow } from '../../schema/options.js';
import { answerSchema, type CallerAnswer, decideUnlessRepeated } from '../decisions.js';
import { badRequest } from '../http-error.js';
import { toTaskId } from './task-id.js';
import { type AgentRouteContext, type OpenTask, openTask } from './tasks.js';
import { acceptsTextReply, howToAnswer } from './waits.js';
import { type CallerMessage, RpcError } from './wire.js';

export function receiveMessage(ctx: AgentRouteContext, message: CallerMessage): Promise<OpenTask> {
  return message.taskId === undefined ? startTask(ctx, message) : answerWait(ctx, message.taskId, message);
}

async function startTask(ctx: AgentRouteContext, message: CallerMessage): Promise<OpenTask> {
  const { access, starter, params } = ctx;
  const { name, flow } = await access.agent(params.agent, 'start');
  // A repeated message must reach the same conversation, even if it names none.
  const { messageId, contextId = createHash('sha256').update(messageId).digest('hex').slice(0, 32) } =
    message;
  const { context, conversation = true } = message.metadata?.perdure ?? {};
  const taskOf = (runId: string) => openTask(ctx, toTaskId({ runId, contextId, messageId }), 'view');

  if (flow || !conversation) {
    const input = flow ? { context: inputOf(name, message) } : { prompt: promptOf(message), context };
    return taskOf(
      (await starter.run(name, input, { key: JSON.stringify(['a2a', contextId, messageId]) })).id,
    );
  }
  const prompt = promptOf(message);
  const run = await starter.thread(name, contextId, context);
  await run.post({ id: messageId, prompt });
  return taskOf(run.id);
}

function promptOf({ parts }: CallerMessage): Prompt {
  const items = parts.map(({ text, raw, url, data, filename: name, mediaType }) => {
    if (raw !== undefined) return file({ data: Buffer.from(raw, 'base64'), name, mediaType });
    return url === undefined ? (text ?? JSON.stringify(data)) : file({ url, name, mediaType });
  });
  return items.length === 1 && typeof items[0] === 'string' ? items[0] : items;
}

function inputOf(flow: string, { parts }: CallerMessage): Json {
  const input = parts[0]?.data;
  if (input !== undefined && parts.length === 1) return input;
  throw badRequest(`"${flow}" is a flow. Send it one data part, which is its input.`);
}

async function answerWait(ctx: AgentRouteContext, taskId: string, message: CallerMessage): Promise<OpenTask> {
  const { access } = ctx;
  if (!access.has('start')) access.require('approve');
  const task = await openTask(ctx, taskId, 'view');
  if (message.contextId !== undefined && message.contextId !== task.view.ref.contextId)
    throw badRequest("The contextId is not the task's.");
  const { waitId, answer } = await answerIn(message, task);
  if (!task.view.waitIds.has(waitId)) throw badRequest(`The task has no wait with the id "${waitId}".`);

  const result = await decideUnlessRepeated(access, waitId, answer);
  const problem = result && problemWith(result, answer);
  if (problem) throw badRequest(problem);
  if (result?.status !== 'queued') return openTask(ctx, taskId, 'view');
  // The view was read before the answer was sent, so following it cannot miss the worker's response to the
  // answer.
  task.view.setWaits(task.view.waits.filter(({ id }) => id !== waitId));
  return { ...task, queuedWaitId: waitId };
}

/**
 * Reads the answer in a message. It is tied to one wait, so that a repeated message cannot decide the next
 * wait.
 */
async function answerIn(
  message: CallerMessage,
  { run, view }: OpenTask,
): Promise<{ waitId: string; answer: CallerAnswer }> {
  const { parts, messageId } = message;
  const [data, ...more] = parts.flatMap((part) => (part.data === undefined ? [] : [part.data]));
  if (more.length) throw badRequest('A reply decides one wait, and so has one data part.');
  if (isObject(data) && typeof data.waitId === 'string') {
    const { waitId, ...answer } = data;
    return { waitId, answer: parseOrThrow(answerSchema, answer, 'The data part', 'invalid_input') };
  }

  // Text names no wait. The decision's note records the message's id instead, so that a repeat finds the same
  // wait.
  const note = `A2A message ${messageId}`;
  const earlier = (await run.waits({ all: true })).find(
    ({ id, decision, quorum }) =>
      view.waitIds.has(id) && [decision, ...(quorum?.approvals ?? [])].some((each) => each?.note === note),
  );
  const [wait, ...others] = earlier ? [earlier] : view.waits;
  if (!wait) {
    const state = view.ended ? 'has ended' : 'needs no input';
    throw new RpcError('unsupported', `The task ${state}. To say more, give its contextId and no taskId.`);
  }
  if (others.length || !acceptsTextReply(wait) || parts.some(({ text }) => text === undefined))
    throw badRequest(`Nothing was decided. ${howToAnswer(wait)}`);
  return { waitId: wait.id, answer: { value: parts.map(({ text }) => text).join('\n'), note } };
}

function problemWith(result: DecisionResult, answer: CallerAnswer): string | undefined {
  switch (result.status) {
    case 'applied':
    case 'queued':
      return undefined;
    case 'already-decided':
      return matchesDecision(result.decision, answer) ? undefined : 'The wait has been decided otherwise.';
    case 'invalid':
      return `The answer does not fit the wait: ${result.reason}`;
    default:
      return 'The wait is no longer open.';
  }
}

function matchesDecision(decision: Decision, answer: CallerAnswer): boolean {
  if ('abort' in answer) return decision.aborted === true;
  if ('value' in answer) return canonicalJson(decision.value) === canonicalJson(answer.value);
  const args = answer.approved ? answer.args : undefined;
  return decision.approved === answer.approved && canonicalJson(decision.args) === canonicalJson(args);
}

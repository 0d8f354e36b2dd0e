import { createHash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Message, type Task, TaskState } from '@a2a-js/sdk';
import type { ToolContext } from '../../agent/define/context.js';
import { PerdureError, ToolFailed } from '../../agent/types/errors.js';
import type { Json } from '../../agent/types/json.js';
import { clip } from '../../agent/types/text.js';
import { type RemoteEndpoint, withoutSecrets } from './http.js';
import { type MessageContent, RemoteClient, RequestDeclined } from './remote-client.js';
import { type InputRequest, inputRequestOf, textOfParts, toolResultOf } from './replies.js';

/** The pause between two polls of a task: at first, and at most. */
const POLL_MS = [100, 2000] as const;
const MAX_FAILURE_BYTES = 4000;

const FAILURES = new Map([
  [TaskState.TASK_STATE_FAILED, 'failed'],
  [TaskState.TASK_STATE_CANCELED, 'was cancelled'],
  [TaskState.TASK_STATE_REJECTED, 'rejected the task'],
  [TaskState.TASK_STATE_AUTH_REQUIRED, 'needs credentials that it was not given'],
]);

/**
 * A call's progress, which is stored in the run's state because the tool runs from the start after each wait or crash.
 */
type CallState = {
  taskId: string;
  /** How many waits the call has opened. */
  round: number;
  /** The hash of the remote request that the latest wait was opened for. */
  request?: string;
  /** Why the remote agent rejected the answer to the previous wait. */
  problem?: string;
  answered?: boolean;
};

/** One attempt at one call to a remote agent. */
export class RemoteCall {
  readonly #endpoint: RemoteEndpoint;
  readonly #ctx: ToolContext;
  readonly #stateKey: string;
  #callState: CallState = { taskId: '', round: 0 };
  #progress = '';

  constructor(endpoint: RemoteEndpoint, ctx: ToolContext) {
    this.#endpoint = endpoint;
    this.#ctx = ctx;
    this.#stateKey = `a2a:${ctx.idempotencyKey}`;
  }

  async run(content: MessageContent): Promise<unknown> {
    const last = await this.#runToEnd(content);
    const status = 'id' in last ? last.status : undefined;
    const failure = status && FAILURES.get(status.state);
    if (!failure) return toolResultOf(last);
    const remoteMessage = clip(this.#statusText(status), MAX_FAILURE_BYTES);
    throw new ToolFailed(`${this.#endpoint.label} ${failure}${remoteMessage ? `: ${remoteMessage}` : '.'}`);
  }

  async #runToEnd(content: MessageContent): Promise<Task | Message> {
    const { signal, state, idempotencyKey } = this.#ctx;
    this.#callState = (await state.get<CallState>(this.#stateKey)) ?? this.#callState;
    let client: RemoteClient | undefined;
    try {
      client = await RemoteClient.open(this.#endpoint, signal);
      if (this.#callState.taskId) return await this.#follow(client, await client.get(this.#callState.taskId));
      const first = await client.send(idempotencyKey, content);
      if ('id' in first) await this.#save({ taskId: first.id, round: 0 });
      return await this.#follow(client, first);
    } catch (error) {
      const { taskId } = this.#callState;
      if (!taskId) throw error;
      // Only a cancelled run cancels the task. After any other abort, the next attempt attaches to the task.
      if (signal.reason instanceof PerdureError && signal.reason.code === 'cancelled')
        await client?.cancel(taskId);
      // The model must know that the task was started. Otherwise it might have the work done a second time.
      if (error instanceof ToolFailed)
        throw new ToolFailed(`${error.message}\nThe task was started there, and may still take effect.`);
      throw error;
    }
  }

  async #follow(client: RemoteClient, first: Task | Message): Promise<Task | Message> {
    let task = first;
    for (let pause: number = POLL_MS[0]; 'id' in task; ) {
      const state = task.status?.state ?? TaskState.TASK_STATE_UNSPECIFIED;
      if (state === TaskState.TASK_STATE_COMPLETED || FAILURES.has(state)) break;
      const next: Task | Message | undefined =
        state === TaskState.TASK_STATE_INPUT_REQUIRED
          ? await this.#answerInputRequest(client, task)
          : this.#report(this.#statusText(task.status));
      if (!next) await sleep(pause, undefined, { signal: this.#ctx.signal });
      pause = next ? POLL_MS[0] : Math.min(pause * 1.5, POLL_MS[1]);
      task = next ?? (await client.get(this.#callState.taskId));
    }
    return task;
  }

  #statusText(status: Task['status']): string {
    return withoutSecrets(this.#endpoint, textOfParts(status?.message?.parts));
  }

  #report(message: string): undefined {
    if (message && message !== this.#progress) this.#ctx.progress({ message });
    this.#progress = message;
  }

  /**
   * Asks a person and sends the answer. Returns undefined if the request was already answered and the task has not
   * moved on yet.
   */
  async #answerInputRequest(client: RemoteClient, task: Task): Promise<Task | Message | undefined> {
    const request = inputRequestOf(task);
    const hash = createHash('sha256').update(request.key).digest('hex');
    const { taskId } = this.#callState;
    if (this.#callState.request !== hash)
      await this.#save({ taskId, round: this.#callState.round + 1, request: hash });
    const { round, answered } = this.#callState;
    const messageId = `${this.#ctx.idempotencyKey}-${round}`;
    // The task's history shows an answer that was sent just before a crash, and so was not stored.
    if (answered || task.history.some((message) => message.messageId === messageId)) return undefined;

    const answer = await this.#ask(request);
    try {
      const next = await client.send(messageId, answer, task);
      this.#callState = { ...this.#callState, answered: true };
      // An answer that names its wait is safe to repeat, so it is not stored as sent, and a later attempt may send it
      // again.
      if (!request.wait) await this.#save(this.#callState);
      return next;
    } catch (error) {
      if (!(error instanceof RequestDeclined)) throw error;
      // Either the task has moved on, or the answer was invalid and the person must be asked again.
      await this.#save({ taskId, round: round + 1, request: hash, problem: error.message });
      return client.get(taskId);
    }
  }

  async #ask({ text, wait }: InputRequest): Promise<MessageContent> {
    const { round, problem } = this.#callState;
    // A wait is identified by its text. Without the number, the first answer would be reused for a later identical
    // request.
    const asks = `${this.#endpoint.label} asks${round > 1 ? ` (request ${round})` : ''}`;
    const question = `${asks}: ${withoutSecrets(this.#endpoint, text)}${problem ? `\n${problem}` : ''}`;
    if (!wait) return { text: await this.#ctx.ask(question) };
    if (wait.takes !== 'approval')
      return {
        data: { waitId: wait.id, value: (await this.#ctx.ask(question, { schema: wait.takes })) as Json },
      };
    await this.#ctx.control.confirm(question);
    return { data: { waitId: wait.id, approved: true } };
  }

  #save(callState: CallState): Promise<void> {
    this.#callState = callState;
    return this.#ctx.state.set(this.#stateKey, callState);
  }
}

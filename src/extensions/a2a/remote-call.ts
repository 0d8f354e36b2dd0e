import { createHash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Message, type Task, TaskState } from '@a2a-js/sdk';
import type { ToolContext } from '../../agent/define/context.js';
import { PerdureError, ToolFailed } from '../../agent/types/errors.js';
import type { Json } from '../../agent/types/json.js';
import { clip } from '../../agent/types/text.js';
import { type RemoteEndpoint, withoutSecrets } from './http.js';
import { type Content, Declined, Peer } from './peer.js';
import { type Request, requestOf, resultOf, wordsIn } from './replies.js';

/** The pause between two looks at a task grows from the first to the second. */
const POLL_MS = [100, 2000] as const;
const MAX_FAILURE_BYTES = 4000;

const FAILURES = new Map([
  [TaskState.TASK_STATE_FAILED, 'failed'],
  [TaskState.TASK_STATE_CANCELED, 'was cancelled'],
  [TaskState.TASK_STATE_REJECTED, 'rejected the task'],
  [TaskState.TASK_STATE_AUTH_REQUIRED, 'needs credentials that it was not given'],
]);

/** What a call keeps in the run's state. The tool starts from the top after each wait and each crash. */
type Place = {
  taskId: string;
  /** How many waits the call has opened. */
  round: number;
  /** The hash of the remote request that the latest of them is for. */
  request?: string;
  /** Why the answer to the wait before was turned down. */
  problem?: string;
  answered?: boolean;
};

/** One attempt at one call to a remote agent. */
export class RemoteCall {
  readonly #target: RemoteEndpoint;
  readonly #ctx: ToolContext;
  readonly #stateKey: string;
  #place: Place = { taskId: '', round: 0 };
  #progress = '';

  constructor(target: RemoteEndpoint, ctx: ToolContext) {
    this.#target = target;
    this.#ctx = ctx;
    this.#stateKey = `a2a:${ctx.idempotencyKey}`;
  }

  async run(content: Content): Promise<unknown> {
    const last = await this.#seeThrough(content);
    const status = 'id' in last ? last.status : undefined;
    const failure = status && FAILURES.get(status.state);
    if (!failure) return resultOf(last);
    const said = clip(this.#wordsOf(status), MAX_FAILURE_BYTES);
    throw new ToolFailed(`${this.#target.label} ${failure}${said ? `: ${said}` : '.'}`);
  }

  async #seeThrough(content: Content): Promise<Task | Message> {
    const { signal, state, idempotencyKey } = this.#ctx;
    this.#place = (await state.get<Place>(this.#stateKey)) ?? this.#place;
    let peer: Peer | undefined;
    try {
      peer = await Peer.open(this.#target, signal);
      if (this.#place.taskId) return await this.#follow(peer, await peer.get(this.#place.taskId));
      const first = await peer.send(idempotencyKey, content);
      if ('id' in first) await this.#save({ taskId: first.id, round: 0 });
      return await this.#follow(peer, first);
    } catch (error) {
      const { taskId } = this.#place;
      if (!taskId) throw error;
      // An attempt that is stopped for any other reason has a successor, which needs the task.
      if (signal.reason instanceof PerdureError && signal.reason.code === 'cancelled')
        await peer?.cancel(taskId);
      // A model that took this for a plain failure would have the work done a second time.
      if (error instanceof ToolFailed)
        throw new ToolFailed(`${error.message}\nThe task was started there, and may still take effect.`);
      throw error;
    }
  }

  async #follow(peer: Peer, first: Task | Message): Promise<Task | Message> {
    let task = first;
    for (let pause: number = POLL_MS[0]; 'id' in task; ) {
      const state = task.status?.state ?? TaskState.TASK_STATE_UNSPECIFIED;
      if (state === TaskState.TASK_STATE_COMPLETED || FAILURES.has(state)) break;
      const next: Task | Message | undefined =
        state === TaskState.TASK_STATE_INPUT_REQUIRED
          ? await this.#attend(peer, task)
          : this.#report(this.#wordsOf(task.status));
      if (!next) await sleep(pause, undefined, { signal: this.#ctx.signal });
      pause = next ? POLL_MS[0] : Math.min(pause * 1.5, POLL_MS[1]);
      task = next ?? (await peer.get(this.#place.taskId));
    }
    return task;
  }

  #wordsOf(status: Task['status']): string {
    return withoutSecrets(this.#target, wordsIn(status?.message?.parts));
  }

  #report(message: string): undefined {
    if (message && message !== this.#progress) this.#ctx.progress({ message });
    this.#progress = message;
  }

  /** Gives nothing when the request has had its answer, and the remote side has yet to move on. */
  async #attend(peer: Peer, task: Task): Promise<Task | Message | undefined> {
    const request = requestOf(task);
    const hash = createHash('sha256').update(request.key).digest('hex');
    const { taskId } = this.#place;
    if (this.#place.request !== hash)
      await this.#save({ taskId, round: this.#place.round + 1, request: hash });
    const { round, answered } = this.#place;
    const messageId = `${this.#ctx.idempotencyKey}-${round}`;
    // The history covers a crash between the answer and its record.
    if (answered || task.history.some((message) => message.messageId === messageId)) return undefined;

    const answer = await this.#ask(request);
    try {
      const next = await peer.send(messageId, answer, task);
      this.#place = { ...this.#place, answered: true };
      // An answer that names its wait is safe to repeat, so a later attempt may as well make sure of it.
      if (!request.wait) await this.#save(this.#place);
      return next;
    } catch (error) {
      if (!(error instanceof Declined)) throw error;
      // Either the task has moved on meanwhile, or the answer did not fit and the request is put again.
      await this.#save({ taskId, round: round + 1, request: hash, problem: error.message });
      return peer.get(taskId);
    }
  }

  async #ask({ words, wait }: Request): Promise<Content> {
    const { round, problem } = this.#place;
    // A wait is known by its words. Without the number, one answer would serve for a second, like request.
    const asks = `${this.#target.label} asks${round > 1 ? ` (request ${round})` : ''}`;
    const question = `${asks}: ${withoutSecrets(this.#target, words)}${problem ? `\n${problem}` : ''}`;
    if (!wait) return { text: await this.#ctx.ask(question) };
    if (wait.takes !== 'approval')
      return {
        data: { waitId: wait.id, value: (await this.#ctx.ask(question, { schema: wait.takes })) as Json },
      };
    await this.#ctx.control.confirm(question);
    return { data: { waitId: wait.id, approved: true } };
  }

  #save(place: Place): Promise<void> {
    this.#place = place;
    return this.#ctx.state.set(this.#stateKey, place);
  }
}

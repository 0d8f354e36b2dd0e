import { type Failure, stateAfter } from '../../agent/types/errors.js';
import type { RunEvent } from '../../agent/types/events.js';
import type { Wait } from '../../agent/types/waits.js';
import { type TaskRef, toTaskId } from './task-id.js';
import { waitToParts } from './waits.js';
import type { Task, TaskPart, TaskState, TaskStatus, TaskUpdate } from './wire.js';

const OUTPUT = 'output';

/** One task, as a run's events make it out to be. It is a turn of a conversation, or else the whole run. */
export class TaskView {
  readonly ref: TaskRef;
  readonly id: string;
  /** Of the last event that was read. */
  offset = 0;
  /** Every wait that has opened within the task. */
  readonly waitIds = new Set<string>();
  readonly #isTurn: boolean;
  #state: TaskState = 'SUBMITTED';
  #said: TaskPart[] = [];
  /** The event that last changed the status. */
  #changed: { offset: number; at?: string } = { offset: 0 };
  #waits: Wait[] = [];
  #output: TaskPart | undefined;
  /** Its number in the conversation, once it has begun. */
  turn: number | undefined;
  /** The model request whose text may turn out to be the output. */
  #draft: { step: number; attempt: number } | undefined;
  #at: string | undefined;

  constructor(ref: TaskRef, isTurn: boolean) {
    this.ref = ref;
    this.id = toTaskId(ref);
    this.#isTurn = isTurn;
  }

  get begun(): boolean {
    return this.#state !== 'SUBMITTED';
  }

  get ended(): boolean {
    return this.begun && this.#state !== 'WORKING';
  }

  get waits(): readonly Wait[] {
    return this.ended ? [] : this.#waits;
  }

  get task(): Task {
    const { contextId, runId } = this.ref;
    const artifacts = this.#output ? [{ artifactId: OUTPUT, parts: [this.#output] }] : [];
    return { id: this.id, contextId, status: this.#status(), artifacts, metadata: { perdure: { runId } } };
  }

  /** Takes in the run's next event, and returns what a follower is to be told. */
  read(event: RunEvent): TaskUpdate[] {
    [this.offset, this.#at] = [event.offset, event.at];
    if (this.ended) return event.type === 'run-retried' && !this.#isTurn ? this.#become('WORKING') : [];
    if (event.type === 'run-failed' || event.type === 'run-cancelled') return this.fail(event.error);
    return this.begun ? this.#readOwn(event) : this.#readBefore(event);
  }

  fail({ code, message }: Failure): TaskUpdate[] {
    const stopped = code === 'interrupted' || stateAfter({ code, message }) === 'cancelled';
    const parts = [{ text: message }, { data: { error: { code, message } } }];
    return [...this.#dropDraft(), ...this.#become(stopped ? 'CANCELED' : 'FAILED', parts)];
  }

  /** A wait can close without an event, so the log is not asked which are open. */
  setWaits(open: readonly Wait[]): TaskUpdate[] {
    const own = open.filter(({ id }) => this.waitIds.has(id));
    const same = own.length === this.#waits.length && own.every(({ id }, at) => id === this.#waits[at]?.id);
    this.#waits = own;
    return same || this.ended ? [] : [this.#statusUpdate()];
  }

  #readBefore(event: RunEvent): TaskUpdate[] {
    const { messageId } = this.ref;
    if (!this.#isTurn) return [...this.#become('WORKING'), ...this.#readOwn(event)];
    if (event.type === 'turn-started' && event.messageId === messageId) {
      this.turn = event.turn;
      return this.#become('WORKING');
    }
    if (event.type === 'message-refused' && event.messageId === messageId)
      return this.#become('REJECTED', [{ text: event.reason }]);
    if (event.type !== 'run-completed') return [];
    return this.#become('REJECTED', [{ text: 'The conversation ended before it read the message.' }]);
  }

  #readOwn(event: RunEvent): TaskUpdate[] {
    switch (event.type) {
      case 'model-started': {
        const dropped = this.#dropDraft();
        this.#draft = event.textIsOutput && event;
        return dropped;
      }
      case 'text-delta':
        return this.#isDraft(event) ? [this.#extendDraft(event.text)] : [];
      case 'model-discarded':
        return this.#isDraft(event) ? this.#dropDraft() : [];
      case 'model-finished':
        return event.finishReason === 'tool_calls' ? this.#dropDraft() : [];
      case 'tool-started':
        return this.#report(`Calling ${event.tool}.`);
      case 'tool-progress':
        return event.message ? this.#report(`${event.tool}: ${event.message}`) : [];
      case 'wait-opened':
        this.waitIds.add(event.wait.id);
        this.#mark([]);
        return [];
      case 'wait-decided':
        this.#mark([]);
        return [];
      case 'turn-failed':
        return this.fail(event.error);
      case 'turn-completed':
      case 'run-completed':
        // The whole output replaces its draft, since hooks and validators may have changed it.
        this.#output = typeof event.output === 'string' ? { text: event.output } : { data: event.output };
        return [this.#artifactUpdate(this.#output, { lastChunk: true }), ...this.#become('COMPLETED')];
      default:
        return [];
    }
  }

  #isDraft({ step, attempt }: { step: number; attempt: number }): boolean {
    return step === this.#draft?.step && attempt === this.#draft.attempt;
  }

  #extendDraft(text: string): TaskUpdate {
    const before = this.#output && 'text' in this.#output ? this.#output.text : undefined;
    this.#output = { text: (before ?? '') + text };
    return this.#artifactUpdate({ text }, { append: before !== undefined });
  }

  /** A2A cannot withdraw an artifact, but it can replace one. */
  #dropDraft(): TaskUpdate[] {
    const shown = this.#output !== undefined;
    [this.#draft, this.#output] = [undefined, undefined];
    return shown ? [this.#artifactUpdate({ text: '' })] : [];
  }

  #report(text: string): TaskUpdate[] {
    return this.#waits.length ? [] : this.#become('WORKING', [{ text }]);
  }

  #become(state: TaskState, said: TaskPart[] = []): TaskUpdate[] {
    this.#state = state;
    this.#mark(said);
    return [this.#statusUpdate()];
  }

  #mark(said: TaskPart[]): void {
    this.#said = said;
    this.#changed = { offset: this.offset, at: this.#at };
  }

  #status(): TaskStatus {
    const { waits } = this;
    const parts = waits.length ? waits.flatMap(waitToParts) : this.#said;
    const { offset, at: timestamp } = this.#changed;
    const messageId = `${this.ref.runId}.${offset}`;
    const message = { messageId, ...this.#about(), role: 'ROLE_AGENT', parts } as const;
    const state = waits.length ? 'INPUT_REQUIRED' : this.#state;
    return { state: `TASK_STATE_${state}`, timestamp, ...(parts.length > 0 && { message }) };
  }

  #statusUpdate(): TaskUpdate {
    return { statusUpdate: { ...this.#about(), status: this.#status() } };
  }

  #artifactUpdate(part: TaskPart, { append = false, lastChunk = false } = {}): TaskUpdate {
    const artifact = { artifactId: OUTPUT, parts: [part] };
    return { artifactUpdate: { ...this.#about(), artifact, append, lastChunk } };
  }

  #about() {
    return { taskId: this.id, contextId: this.ref.contextId };
  }
}

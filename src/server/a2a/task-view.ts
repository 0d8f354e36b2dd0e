import { type Failure, stateAfter } from '../../agent/types/errors.js';
import type { RunEvent } from '../../agent/types/events.js';
import { canonicalJson } from '../../agent/types/json.js';
import type { Wait } from '../../agent/types/waits.js';
import { type TaskRef, toTaskId } from './task-id.js';
import { waitToParts } from './waits.js';
import type { Task, TaskPart, TaskState, TaskStatus, TaskUpdate } from './wire.js';

const OUTPUT = 'output';

/**
 * The state of one task, computed from a run's events. A task is one turn of a conversation, or else a whole
 * run.
 */
export class TaskView {
  readonly ref: TaskRef;
  readonly id: string;
  /** The offset of the last event that was read. */
  offset = 0;
  /** Every wait that has opened within the task. */
  readonly waitIds = new Set<string>();
  readonly #isTurn: boolean;
  #state: TaskState = 'SUBMITTED';
  #statusParts: TaskPart[] = [];
  /** The event that last changed the status. */
  #changed: { offset: number; at?: string } = { offset: 0 };
  #waits: Wait[] = [];
  #output: TaskPart | undefined;
  /** The task's turn number in the conversation, once the turn has begun. */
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

  /** Applies the run's next event, and returns the updates to send to a subscriber. */
  read(event: RunEvent): TaskUpdate[] {
    this.offset = event.offset;
    this.#at = event.at;
    if (this.ended) return event.type === 'run-retried' && !this.#isTurn ? this.#setState('WORKING') : [];
    if (event.type === 'run-failed' || event.type === 'run-cancelled') return this.fail(event.error);
    return this.begun ? this.#readAfterStart(event) : this.#readBeforeStart(event);
  }

  fail({ code, message }: Failure): TaskUpdate[] {
    const stopped = code === 'interrupted' || stateAfter({ code, message }) === 'cancelled';
    const parts = [{ text: message }, { data: { error: { code, message } } }];
    return [...this.#dropDraft(), ...this.#setState(stopped ? 'CANCELED' : 'FAILED', parts)];
  }

  /** Sets which waits are open. The events cannot tell, because a wait can close without an event. */
  setWaits(open: readonly Wait[]): TaskUpdate[] {
    const own = open.filter(({ id }) => this.waitIds.has(id));
    const shownOf = (waits: Wait[]) => canonicalJson(waits.map(({ id, quorum = null }) => [id, quorum]));
    const same = shownOf(own) === shownOf(this.#waits);
    this.#waits = own;
    return same || this.ended ? [] : [this.#statusUpdate()];
  }

  #readBeforeStart(event: RunEvent): TaskUpdate[] {
    const { messageId } = this.ref;
    if (!this.#isTurn) return [...this.#setState('WORKING'), ...this.#readAfterStart(event)];
    if (event.type === 'turn-started' && event.messageId === messageId) {
      this.turn = event.turn;
      return this.#setState('WORKING');
    }
    if (event.type === 'message-refused' && event.messageId === messageId)
      return this.#setState('REJECTED', [{ text: event.reason }]);
    if (event.type !== 'run-completed') return [];
    return this.#setState('REJECTED', [{ text: 'The conversation ended before it read the message.' }]);
  }

  #readAfterStart(event: RunEvent): TaskUpdate[] {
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
        return this.#reportProgress(`Calling ${event.tool}.`);
      case 'tool-progress':
        return event.message ? this.#reportProgress(`${event.tool}: ${event.message}`) : [];
      case 'wait-opened':
        this.waitIds.add(event.wait.id);
        this.#noteStatusChange([]);
        return [];
      case 'wait-approved':
      case 'wait-escalated':
      case 'wait-decided':
        this.#noteStatusChange([]);
        return [];
      case 'turn-failed':
        return this.fail(event.error);
      case 'turn-completed':
      case 'run-completed':
        // The final output replaces the draft, since hooks and validators may have changed it.
        this.#output = typeof event.output === 'string' ? { text: event.output } : { data: event.output };
        return [this.#artifactUpdate(this.#output, { lastChunk: true }), ...this.#setState('COMPLETED')];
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

  /** Discards the draft. A2A cannot withdraw an artifact, so the artifact is replaced with empty text. */
  #dropDraft(): TaskUpdate[] {
    const shown = this.#output !== undefined;
    this.#draft = undefined;
    this.#output = undefined;
    return shown ? [this.#artifactUpdate({ text: '' })] : [];
  }

  #reportProgress(text: string): TaskUpdate[] {
    return this.#waits.length ? [] : this.#setState('WORKING', [{ text }]);
  }

  #setState(state: TaskState, parts: TaskPart[] = []): TaskUpdate[] {
    this.#state = state;
    this.#noteStatusChange(parts);
    return [this.#statusUpdate()];
  }

  #noteStatusChange(parts: TaskPart[]): void {
    this.#statusParts = parts;
    this.#changed = { offset: this.offset, at: this.#at };
  }

  #status(): TaskStatus {
    const { waits } = this;
    const parts = waits.length ? waits.flatMap(waitToParts) : this.#statusParts;
    const { offset, at: timestamp } = this.#changed;
    const messageId = `${this.ref.runId}.${offset}`;
    const message = { messageId, ...this.#ids(), role: 'ROLE_AGENT', parts } as const;
    const state = waits.length ? 'INPUT_REQUIRED' : this.#state;
    return { state: `TASK_STATE_${state}`, timestamp, ...(parts.length > 0 && { message }) };
  }

  #statusUpdate(): TaskUpdate {
    return { statusUpdate: { ...this.#ids(), status: this.#status() } };
  }

  #artifactUpdate(part: TaskPart, { append = false, lastChunk = false } = {}): TaskUpdate {
    const artifact = { artifactId: OUTPUT, parts: [part] };
    return { artifactUpdate: { ...this.#ids(), artifact, append, lastChunk } };
  }

  #ids() {
    return { taskId: this.id, contextId: this.ref.contextId };
  }
}

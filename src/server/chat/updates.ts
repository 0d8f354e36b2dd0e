/**
 * Converts a conversation's events to chat updates, which every chat protocol then writes in its own format.
 */
import type { Failure } from '../../agent/types/errors.js';
import type { RunEvent } from '../../agent/types/events.js';
import type { Json } from '../../agent/types/json.js';
import type { ToolOutcome } from '../../agent/types/messages.js';
import type { Usage } from '../../agent/types/usage.js';
import type { Decision } from '../../agent/types/waits.js';
import type { OpenWait } from './pending-calls.js';

/** Everything that the model has written so far at a step. The text shrinks when an attempt is discarded. */
export interface ReplyUpdate {
  type: 'reply';
  step: number;
  text: string;
  reasoning: string;
  final: boolean;
}

export interface CallUpdate {
  type: 'call';
  step: number;
  callId: string;
  tool: string;
  args: Json;
}

export interface ResultUpdate {
  type: 'result';
  callId: string;
  outcome: ToolOutcome;
  content: Json;
}

export interface EndUpdate {
  type: 'ended';
  output?: Json;
  error?: Failure;
  usage?: Usage;
}

/**
 * `turn` is the offset of the event that began a turn. The last update of a response is `paused` or `ended`.
 */
export type ChatUpdate =
  | { type: 'turn'; turn: number }
  | ReplyUpdate
  | CallUpdate
  | ResultUpdate
  | { type: 'decided'; waitId: string; decision: Decision }
  | { type: 'paused'; turn: number; openWaits: OpenWait[] }
  | EndUpdate;

/** Whether someone has stopped the turn on purpose. */
export function wasStopped({ code }: Failure): boolean {
  return code === 'interrupted' || code === 'cancelled';
}

/** Reads the events of one turn, in order. */
export class TurnReader {
  readonly turn: number;
  /** The ids of the thread's own calls that have begun. */
  readonly started = new Set<string>();
  /** The ids of the waits that the log has shown opening, and not yet closing. */
  readonly undecided = new Set<string>();
  readonly #toolsWithWaits = new Set<string | undefined>();
  readonly #argsOf: (step: number, callId: string) => Promise<Json>;
  #draft: ReplyUpdate | undefined;
  #draftChanged = false;

  constructor(turn: number, argsOf: (step: number, callId: string) => Promise<Json>) {
    this.turn = turn;
    this.#argsOf = argsOf;
  }

  async read(event: RunEvent): Promise<ChatUpdate[]> {
    switch (event.type) {
      case 'model-started':
      case 'model-discarded':
        this.#draft = { type: 'reply', step: event.step, text: '', reasoning: '', final: false };
        this.#draftChanged = true;
        return [];
      case 'text-delta':
      case 'reasoning-delta':
        if (this.#draft) this.#draft[event.type === 'text-delta' ? 'text' : 'reasoning'] += event.text;
        this.#draftChanged = true;
        return [];
      case 'model-finished':
        return this.finalReply();
      case 'tool-started': {
        const { step, callId, tool, args } = event;
        this.started.add(callId);
        return [{ type: 'call', step, callId, tool, args }];
      }
      case 'tool-finished':
        return this.#finished(event);
      case 'wait-opened':
        this.undecided.add(event.wait.id);
        this.#toolsWithWaits.add(event.wait.tool);
        return [];
      case 'wait-decided':
        this.undecided.delete(event.waitId);
        return [{ type: 'decided', waitId: event.waitId, decision: event.decision }];
      case 'wait-closed':
        this.undecided.delete(event.waitId);
        return [];
      default:
        return [];
    }
  }

  /** Returns the reply that is being written, if it has changed since the last call. */
  draft(): ReplyUpdate[] {
    const changed = this.#draftChanged && this.#draft ? [{ ...this.#draft }] : [];
    this.#draftChanged = false;
    return changed;
  }

  finalReply(): ReplyUpdate[] {
    const replies = this.#draft ? [{ ...this.#draft, final: true }] : [];
    this.#draft = undefined;
    return replies;
  }

  async #finished(event: Extract<RunEvent, { type: 'tool-finished' }>): Promise<ChatUpdate[]> {
    const { step, callId, tool, outcome, content } = event;
    const result: ResultUpdate = { type: 'result', callId, outcome, content };
    if (this.started.has(callId)) return [result];
    // A call that succeeds with neither a start nor a wait only carries the structured output, so it is not
    // shown.
    if ((outcome === 'success' || outcome === 'skipped') && !this.#toolsWithWaits.has(tool)) return [];
    return [{ type: 'call', step, callId, tool, args: await this.#argsOf(step, callId) }, result];
  }
}

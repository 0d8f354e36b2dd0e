import { type AssistantPart, callsOf } from '../../../agent/types/messages.js';
import type { ModelDelta } from '../../../agent/types/model.js';
import { isPlaceholder, StreamedArguments, soleValueIn } from '../3-read/call-arguments.js';
import { replyCounter } from './reply-limits.js';

/** A delta as a provider sent it. The first delta of a call may have no text. */
export type WireDelta = ModelDelta & { callId?: string };

interface LiveCall {
  args: StreamedArguments;
  /** The text that readers have been given. */
  shown: string;
  /** Whether the remaining text waits for the end of the reply, because it may be a placeholder or a repeat. */
  isBuffered: boolean;
}

/**
 * Passes a stream's deltas on, so that the deltas of each call add up to its arguments in the finished reply.
 * A delta cannot be withdrawn, so text that may be a placeholder or a repeat is buffered until the reply is
 * complete.
 */
export class LiveDeltas {
  readonly #onDelta: (delta: ModelDelta) => void;
  readonly #calls = new Map<number, LiveCall>();
  readonly #ids = new Set<string>();
  readonly #countCharacters = replyCounter('characters');
  #hasRepeatedId = false;

  constructor(onDelta: (delta: ModelDelta) => void) {
    this.#onDelta = onDelta;
  }

  readonly add = (delta: WireDelta): void => {
    this.#countCharacters(delta.text.length);
    if (delta.type !== 'tool-call') {
      if (delta.text) this.#onDelta(delta);
      return;
    }
    const { type, text, index, name, callId } = delta;
    const call = this.#calls.get(index) ?? this.#begin(index, callId);
    if (!call || !text) return;
    const before = call.args.state;
    call.args.add(text);
    if (before === 'whole' || (before !== 'partial' && isPlaceholder(text))) return;
    call.isBuffered ||= call.shown
      ? text.length >= call.shown.length && text.startsWith(call.shown)
      : !/^\s*\{(?!\s*\})/.test(text) || (call.args.state === 'whole' && soleValueIn(text) !== text);
    if (call.isBuffered) return;
    call.shown += text;
    this.#onDelta({ type, index, name, text });
  };

  /** Reports the arguments that were buffered. */
  finish(parts: readonly AssistantPart[]): void {
    for (const [index, { name, args, malformedArgs }] of callsOf(parts).entries()) {
      const call = this.#calls.get(index);
      const shown = call?.shown.trimStart() ?? '';
      // If readers have the start of the arguments, the rest must keep the provider's own spacing.
      const written = call && shown ? soleValueIn(call.args.text())?.trimStart() : undefined;
      const whole = written ?? malformedArgs ?? JSON.stringify(args);
      const text = whole.startsWith(shown) ? whole.slice(shown.length) : '';
      if (text) this.#onDelta({ type: 'tool-call', index, name, text });
    }
  }

  #begin(index: number, id: string | undefined): LiveCall | undefined {
    // A repeated call is removed, which shifts the indexes of later calls. So after a repeated id, all new
    // calls are buffered.
    this.#hasRepeatedId ||= !!id && this.#ids.has(id);
    if (this.#hasRepeatedId) return undefined;
    if (id) this.#ids.add(id);
    const call = { args: new StreamedArguments(), shown: '', isBuffered: false };
    this.#calls.set(index, call);
    return call;
  }
}

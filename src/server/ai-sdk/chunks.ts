/** Converts chat updates to the chunks of one UI message, and leaves out what the client already has. */
import { messageIdOf } from '../chat/content.js';
import type { OpenWait } from '../chat/pending-calls.js';
import { type ChatUpdate, type EndUpdate, wasStopped } from '../chat/updates.js';
import { HttpError } from '../http-error.js';
import { MessageSteps, TextParts, ToolParts, type UiChunk } from './message-parts.js';
import type { UiPart } from './request.js';

export interface ChunkOptions {
  runId: string;
  /** The parts of the message that is being continued. */
  parts: readonly UiPart[];
  /** With `final`, a reply is not sent until the model has finished it. */
  text: 'live' | 'final';
}

/** The error's text is the same JSON as in an error response, so a page has only one format to parse. */
export function errorChunk({ code, message }: { code: string; message: string }): UiChunk {
  return { type: 'error', errorText: JSON.stringify({ error: { code, message } }) };
}

export class ChunkWriter {
  readonly #options: ChunkOptions;
  readonly #steps: MessageSteps;
  readonly #texts: TextParts;
  readonly #tools: ToolParts;
  #turn: number | undefined;
  #lastText: string | undefined;

  constructor(options: ChunkOptions) {
    this.#options = options;
    this.#steps = new MessageSteps(options.parts);
    this.#texts = new TextParts(this.#steps, options.parts);
    this.#tools = new ToolParts(this.#steps, options.parts);
  }

  write(update: ChatUpdate): Iterable<UiChunk> {
    const { runId, text } = this.#options;
    switch (update.type) {
      case 'turn':
        this.#turn = update.turn;
        return [
          {
            type: 'start',
            messageId: messageIdOf(update.turn),
            messageMetadata: { runId, state: 'running' },
          },
        ];
      case 'reply':
        this.#lastText = update.text;
        return update.final || text === 'live' ? this.#texts.write(update) : [];
      case 'call':
        return this.#tools.call(update);
      case 'result':
        return this.#tools.result(update);
      case 'decided':
        return this.#tools.decided(update.waitId, update.decision);
      case 'paused':
        return this.#pause(update.turn, update.openWaits);
      case 'ended':
        return this.#end(update);
    }
  }

  *#pause(turn: number, openWaits: readonly OpenWait[]): Generator<UiChunk> {
    if (turn !== this.#turn) {
      const message =
        'The message is queued behind a turn that waits for an answer. Resume the chat to see it.';
      throw new HttpError(409, 'wait_open', message);
    }
    yield* this.#tools.showWaits(openWaits);
    yield* this.#steps.finish();
    yield { type: 'finish', finishReason: 'tool-calls', messageMetadata: { state: 'waiting' } };
  }

  *#end({ output, error, usage }: EndUpdate): Generator<UiChunk> {
    yield* this.#tools.closeWaitsExcept([]);
    if (!error && output !== this.#lastText)
      yield { type: 'data-output', id: 'output', data: output ?? null };
    yield* this.#steps.finish();
    if (!error)
      return yield { type: 'finish', finishReason: 'stop', messageMetadata: { state: 'completed', usage } };
    const stopped = wasStopped(error) && this.#turn !== undefined;
    if (this.#turn !== undefined)
      yield { type: 'message-metadata', messageMetadata: { state: stopped ? 'cancelled' : 'failed', usage } };
    yield stopped ? { type: 'abort', reason: error.message } : errorChunk(error);
  }
}

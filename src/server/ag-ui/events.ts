/** Converts chat updates to AG-UI events, and leaves out what the client already has. */
import type { Event, Interrupt, Message } from '@ag-ui/core';
import { contentToText, messageIdOf } from '../chat/content.js';
import type { OpenWait } from '../chat/pending-calls.js';
import {
  type CallUpdate,
  type ChatUpdate,
  type EndUpdate,
  type ReplyUpdate,
  type ResultUpdate,
  wasStopped,
} from '../chat/updates.js';
import type { AgUiInput, ClientMessage } from './input.js';
import { argumentsKey } from './logged-texts.js';
import { toInterrupt } from './waits.js';

/** Replaces the package's enum with string literals, so that only the package's types are needed. */
type WithLiteralType<Each> = Each extends { type: infer Type extends string }
  ? Omit<Each, 'type'> & { type: `${Type}` }
  : never;
export type AgUiEvent = WithLiteralType<Event>;

type MessageRole = 'assistant' | 'reasoning';

type TextReader = (keys: ReadonlySet<string>) => Promise<ReadonlyMap<string, string>>;

export class EventWriter {
  readonly #ids: { threadId: string; runId: string };
  /** The client's messages, after the events sent so far. A snapshot must repeat all of them. */
  readonly #messages: Map<string, ClientMessage>;
  /**
   * The keys of the texts that have been emptied in `#messages`, so that a response does not hold its whole turn in
   * memory. They are results, and all that earlier steps wrote. A snapshot reads them from the log.
   */
  readonly #dropped = new Set<string>();
  readonly #readTexts: TextReader;
  /** The ids of the reasoning and the reply of the latest step. */
  #replyIds: string[] = [];
  readonly #open = new Map<string, MessageRole>();
  readonly #answered: Set<string | undefined>;
  #turn = 0;
  #lastText: string | undefined;

  constructor({ threadId, runId, messages }: AgUiInput, readTexts: TextReader) {
    this.#readTexts = readTexts;
    this.#ids = { threadId, runId };
    this.#messages = new Map(messages.map((message) => [message.id, message]));
    this.#answered = new Set(messages.map(({ toolCallId }) => toolCallId));
  }

  started(): AgUiEvent {
    return { type: 'RUN_STARTED', ...this.#ids };
  }

  write(update: ChatUpdate): Iterable<AgUiEvent> | AsyncIterable<AgUiEvent> {
    switch (update.type) {
      case 'turn':
        this.#turn = update.turn;
        return [];
      case 'reply':
        return this.#reply(update);
      case 'call':
        return this.#call(update);
      case 'result':
        return this.#result(update);
      case 'decided':
        return [];
      case 'paused':
        this.#turn = update.turn;
        return this.#pause(update.openWaits);
      case 'ended':
        return this.#end(update);
    }
  }

  async *#reply({ step, text, reasoning, final }: ReplyUpdate): AsyncGenerator<AgUiEvent> {
    const thoughtId = messageIdOf(this.#turn, step, 'reasoning');
    const textId = messageIdOf(this.#turn, step);
    if (!this.#replyIds.includes(textId)) for (const id of this.#replyIds) this.#drop(id);
    this.#replyIds = [thoughtId, textId];
    this.#lastText = text;
    const outdated = [
      ...(reasoning.startsWith(this.#textOf(thoughtId)) ? [] : [thoughtId]),
      ...(text.startsWith(this.#textOf(textId)) ? [] : [textId]),
    ];
    if (outdated.length) yield* this.#withdraw(outdated);
    yield* this.#extend(thoughtId, 'reasoning', reasoning);
    yield* this.#extend(textId, 'assistant', text);
    if (final) yield* this.#close();
  }

  #textOf(id: string): string {
    return contentToText(this.#messages.get(id)?.content ?? '');
  }

  async *#withdraw(ids: readonly string[]): AsyncGenerator<AgUiEvent> {
    yield* this.#close();
    for (const id of ids) {
      const message = this.#messages.get(id);
      // Clients keep a reasoning message that a snapshot lacks, so it is emptied instead. So is a message
      // with calls.
      if (message?.role === 'reasoning' || message?.toolCalls) message.content = '';
      else this.#messages.delete(id);
    }
    yield { type: 'MESSAGES_SNAPSHOT', messages: await this.#snapshot() };
  }

  #drop(id: string): void {
    const message = this.#messages.get(id);
    if (message?.content) {
      this.#dropped.add(id);
      message.content = '';
    }
    for (const call of message?.toolCalls ?? []) {
      this.#dropped.add(argumentsKey(id, call.id));
      call.function.arguments = '';
    }
  }

  async #snapshot(): Promise<Message[]> {
    const texts = await this.#readTexts(this.#dropped);
    const messages = structuredClone([...this.#messages.values()]);
    for (const message of messages) {
      message.content = texts.get(message.id) ?? message.content;
      for (const { id, function: called } of message.toolCalls ?? [])
        called.arguments = texts.get(argumentsKey(message.id, id)) ?? called.arguments;
    }
    return messages as Message[];
  }

  *#extend(messageId: string, role: MessageRole, text: string): Generator<AgUiEvent> {
    const delta = text.slice(this.#textOf(messageId).length);
    if (!delta) return;
    if (!this.#open.has(messageId)) {
      yield* this.#close();
      this.#open.set(messageId, role);
      if (role === 'reasoning') yield { type: 'REASONING_START', messageId };
      yield role === 'reasoning'
        ? { type: 'REASONING_MESSAGE_START', messageId, role }
        : { type: 'TEXT_MESSAGE_START', messageId, role };
    }
    this.#message(messageId, role).content = text;
    yield {
      type: role === 'reasoning' ? 'REASONING_MESSAGE_CONTENT' : 'TEXT_MESSAGE_CONTENT',
      messageId,
      delta,
    };
  }

  *#close(): Generator<AgUiEvent> {
    for (const [messageId, role] of this.#open) {
      yield { type: role === 'reasoning' ? 'REASONING_MESSAGE_END' : 'TEXT_MESSAGE_END', messageId };
      if (role === 'reasoning') yield { type: 'REASONING_END', messageId };
    }
    this.#open.clear();
  }

  #message(id: string, role: MessageRole): ClientMessage {
    const message = this.#messages.get(id) ?? { id, role };
    this.#messages.set(id, message);
    return message;
  }

  /** Sending a call again replaces its arguments. That is how an approver's edit is shown. */
  *#call({ step, callId: toolCallId, tool, args }: CallUpdate, resend = false): Generator<AgUiEvent> {
    if (this.#answered.has(toolCallId)) return;
    const parent = this.#message(messageIdOf(this.#turn, step), 'assistant');
    const delta = JSON.stringify(args);
    const known = parent.toolCalls?.find(({ id }) => id === toolCallId);
    if (known?.function.arguments === delta && !resend) return;
    const call = { id: toolCallId, type: 'function', function: { name: tool, arguments: delta } };
    if (known) known.function.arguments = delta;
    else parent.toolCalls = [...(parent.toolCalls ?? []), call];
    yield { type: 'TOOL_CALL_START', toolCallId, toolCallName: tool, parentMessageId: parent.id };
    yield { type: 'TOOL_CALL_ARGS', toolCallId, delta };
    yield { type: 'TOOL_CALL_END', toolCallId };
  }

  *#result({ callId: toolCallId, outcome, content }: ResultUpdate): Generator<AgUiEvent> {
    if (this.#answered.has(toolCallId)) return;
    this.#answered.add(toolCallId);
    const id = messageIdOf(this.#turn, toolCallId);
    const result = {
      role: 'tool',
      toolCallId,
      content: contentToText(content),
      metadata: { outcome },
    } as const;
    this.#messages.set(id, { id, ...result });
    this.#drop(id);
    yield { type: 'TOOL_CALL_RESULT', messageId: id, ...result };
  }

  *#pause(openWaits: readonly OpenWait[]): Generator<AgUiEvent> {
    yield* this.#close();
    const pendingToolCallIds: string[] = [];
    const interrupts: Interrupt[] = [];
    for (const { wait, callId } of openWaits) {
      const { step, tool = '', args = {}, offered } = wait;
      if (callId) yield* this.#call({ type: 'call', step, callId, tool, args }, offered);
      if (callId && offered) pendingToolCallIds.push(callId);
      else interrupts.push(toInterrupt(wait, callId));
    }
    yield {
      type: 'RUN_FINISHED',
      ...this.#ids,
      outcome: interrupts.length
        ? { type: 'interrupt', interrupts }
        : { type: 'success', pendingToolCallIds },
    };
  }

  *#end({ output, error, usage: used }: EndUpdate): Generator<AgUiEvent> {
    // If the client's list had no reply, its next request would send the user's message again as a new one.
    if (output !== undefined && output !== this.#lastText)
      yield* this.#extend(messageIdOf(this.#turn, 'output'), 'assistant', contentToText(output));
    yield* this.#close();
    const usage = used && [
      { inputTokens: used.inputTokens ?? undefined, outputTokens: used.outputTokens ?? undefined },
    ];
    if (error && !wasStopped(error))
      return yield { type: 'RUN_ERROR', code: error.code, message: error.message };
    const outcome = error ? ({ type: 'cancelled' } as const) : ({ type: 'success' } as const);
    yield { type: 'RUN_FINISHED', ...this.#ids, outcome, result: output ?? undefined, usage };
  }
}

/** Turns updates into AG-UI's events, leaving out what the client has already. */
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
import { toInterrupt } from './waits.js';

/** With text in place of the package's enum, so that only its types are needed. */
type Plain<Each> = Each extends { type: infer Type extends string }
  ? Omit<Each, 'type'> & { type: `${Type}` }
  : never;
export type AgUiEvent = Plain<Event>;

type Role = 'assistant' | 'reasoning';

export class EventWriter {
  readonly #ids: { threadId: string; runId: string };
  /** The client's messages as the events so far have left them. A snapshot must repeat them all. */
  readonly #messages: Map<string, ClientMessage>;
  readonly #open = new Map<string, Role>();
  readonly #answered: Set<string | undefined>;
  #turn = 0;
  #lastText: string | undefined;

  constructor({ threadId, runId, messages }: AgUiInput) {
    this.#ids = { threadId, runId };
    this.#messages = new Map(messages.map((message) => [message.id, message]));
    this.#answered = new Set(messages.map(({ toolCallId }) => toolCallId));
  }

  started(): AgUiEvent {
    return { type: 'RUN_STARTED', ...this.#ids };
  }

  *write(update: ChatUpdate): Generator<AgUiEvent> {
    if (update.type === 'turn' || update.type === 'paused') this.#turn = update.turn;
    if (update.type === 'reply') yield* this.#reply(update);
    if (update.type === 'call') yield* this.#call(update);
    if (update.type === 'result') yield* this.#result(update);
    if (update.type === 'paused') yield* this.#pause(update.held);
    if (update.type === 'ended') yield* this.#end(update);
  }

  *#reply({ step, text, reasoning, final }: ReplyUpdate): Generator<AgUiEvent> {
    const thoughtId = messageIdOf(this.#turn, step, 'reasoning');
    const textId = messageIdOf(this.#turn, step);
    this.#lastText = text;
    const wrong = [
      ...(reasoning.startsWith(this.#textOf(thoughtId)) ? [] : [thoughtId]),
      ...(text.startsWith(this.#textOf(textId)) ? [] : [textId]),
    ];
    if (wrong.length) yield* this.#withdraw(wrong);
    yield* this.#extend(thoughtId, 'reasoning', reasoning);
    yield* this.#extend(textId, 'assistant', text);
    if (final) yield* this.#close();
  }

  #textOf(id: string): string {
    return contentToText(this.#messages.get(id)?.content ?? '');
  }

  *#withdraw(ids: readonly string[]): Generator<AgUiEvent> {
    yield* this.#close();
    for (const id of ids) {
      const message = this.#messages.get(id);
      // Clients keep reasoning that a snapshot lacks, so that is emptied instead.
      if (message?.role === 'reasoning' || message?.toolCalls) message.content = '';
      else this.#messages.delete(id);
    }
    yield { type: 'MESSAGES_SNAPSHOT', messages: structuredClone([...this.#messages.values()]) as Message[] };
  }

  *#extend(messageId: string, role: Role, text: string): Generator<AgUiEvent> {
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

  #message(id: string, role: Role): ClientMessage {
    const message = this.#messages.get(id) ?? { id, role };
    this.#messages.set(id, message);
    return message;
  }

  /** A call that is sent again replaces its arguments, which is how an approver's edit is shown. */
  *#call({ step, callId: toolCallId, tool, args }: CallUpdate, again = false): Generator<AgUiEvent> {
    if (this.#answered.has(toolCallId)) return;
    const parent = this.#message(messageIdOf(this.#turn, step), 'assistant');
    const delta = JSON.stringify(args);
    const known = parent.toolCalls?.find(({ id }) => id === toolCallId);
    if (known?.function.arguments === delta && !again) return;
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
    yield { type: 'TOOL_CALL_RESULT', messageId: id, ...result };
  }

  *#pause(held: readonly OpenWait[]): Generator<AgUiEvent> {
    yield* this.#close();
    const pendingToolCallIds: string[] = [];
    const interrupts: Interrupt[] = [];
    for (const { wait, callId } of held) {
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
    // Without a reply in the client's list, the user's message would come again as a new one.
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

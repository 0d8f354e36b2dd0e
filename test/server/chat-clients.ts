/** The protocols' official clients, as a page would set them up. */
import { HttpAgent } from '@ag-ui/client';
import {
  AbstractChat,
  type ChatInit,
  type ChatState,
  DefaultChatTransport,
  isToolUIPart,
  lastAssistantMessageIsCompleteWithApprovalResponses,
  lastAssistantMessageIsCompleteWithToolCalls,
  type UIMessage,
} from 'ai';
import { tokenOf, type Who } from './site.js';

interface Place {
  site: { url: string };
  fetch?: typeof fetch;
}

interface Setup {
  agent?: string;
  as?: Who;
  id?: string;
}

const headersOf = (who: Who) => ({ authorization: `Bearer ${tokenOf(who)}` });

export function agUi({ site, fetch }: Place, { agent = 'desk', as = 'acme', id }: Setup = {}) {
  const url = `${site.url}/v1/agents/${agent}/ag-ui`;
  return new HttpAgent({ url, threadId: id, headers: headersOf(as), fetch });
}

export function say(agent: HttpAgent, content: string, ...given: Parameters<HttpAgent['runAgent']>) {
  agent.addMessage({ id: crypto.randomUUID(), role: 'user', content });
  return agent.runAgent(...given);
}

/** Answers the pending interrupts, in their order. */
export function resume({ pendingInterrupts }: HttpAgent, ...payloads: unknown[]) {
  const entries = pendingInterrupts.map(({ id }, at) => ({ interruptId: id, payload: payloads[at] }));
  return { resume: entries.map((entry) => ({ ...entry, status: 'resolved' as const })) };
}

/** One line for each message. */
export function linesOf({ messages }: HttpAgent): string[] {
  return messages.map((message) => {
    const calls = message.role === 'assistant' ? (message.toolCalls ?? []) : [];
    const called = calls.map(({ function: { name } }) => ` <${name}>`).sort();
    return `${message.role}: ${message.content ?? ''}${called.join('')}`;
  });
}

export class Chat extends AbstractChat<UIMessage> {}

type ChatSetup = Setup & Pick<ChatInit<UIMessage>, 'onToolCall'> & { query?: string; body?: object };

export function aiChat({ site, fetch }: Place, setup: ChatSetup = {}): Chat {
  const { agent = 'desk', as = 'acme', id, query = '', body, onToolCall } = setup;
  const state: ChatState<UIMessage> = {
    status: 'ready',
    error: undefined,
    messages: [],
    snapshot: (thing) => structuredClone(thing),
    pushMessage: (message) => void state.messages.push(structuredClone(message)),
    popMessage: () => void state.messages.pop(),
    replaceMessage: (index, message) => void state.messages.splice(index, 1, structuredClone(message)),
  };
  const api = `${site.url}/v1/agents/${agent}/chat${query}`;
  return new Chat({
    id,
    state,
    onToolCall,
    transport: new DefaultChatTransport({ api, headers: headersOf(as), body, fetch }),
    sendAutomaticallyWhen: (chat) =>
      lastAssistantMessageIsCompleteWithApprovalResponses(chat) ||
      lastAssistantMessageIsCompleteWithToolCalls(chat),
  });
}

/** One line for each part of the last message. */
export function partsOf({ lastMessage }: Chat): string[] {
  return (lastMessage?.parts ?? []).flatMap((part) => {
    if (isToolUIPart(part)) return `${part.type}: ${part.state}`;
    if (part.type !== 'text' && part.type !== 'reasoning') return part.type === 'step-start' ? [] : part.type;
    return `${part.providerMetadata?.perdure?.withdrawn ? 'withdrawn' : part.type}: ${part.text}`;
  });
}

export function toolPartsOf({ lastMessage }: Chat) {
  return lastMessage?.parts.filter(isToolUIPart) ?? [];
}

export function approvalsOf(chat: Chat): string[] {
  return toolPartsOf(chat).flatMap((part) => (part.state === 'approval-requested' ? part.approval.id : []));
}

/** The state of the last turn, once the chat is at rest, or else its error. */
export function stateOf({ status, error, lastMessage }: Chat): string | undefined {
  const { state } = (lastMessage?.metadata ?? {}) as { state?: string };
  return status === 'ready' ? state : (error?.message ?? status);
}

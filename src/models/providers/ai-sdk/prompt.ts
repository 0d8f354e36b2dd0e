import { randomUUID } from 'node:crypto';
import { ModelError } from '../../../agent/types/errors.js';
import { fieldsOf } from '../../../agent/types/json-fields.js';
import type { FilePart, Message, UserPart } from '../../../agent/types/messages.js';
import type { WireTool } from '../../../schema/providers/tools.js';
import { withReadableFiles } from '../../pipeline/attachments.js';
import { disowned } from '../../pipeline/cross-provider.js';
import { bareType, problemWith } from '../../pipeline/files.js';
import { toWireMessages, type WirePart } from '../../pipeline/transcript.js';
import type { Dialect, Subject, Warn } from './dialect.js';
import type { SdkMessage, SdkPart } from './spec.js';

/** The transcript as the AI SDK's prompt, without its system messages. */
export function toPrompt(
  messages: readonly Message[],
  tools: ReadonlyMap<string, WireTool>,
  { provider, version }: Subject,
  dialect: Dialect,
  warn: Warn,
): SdkMessage[] {
  const takes = (file: FilePart) => file.data !== '' && dialect.files.test(bareType(file));
  const problem = (file: FilePart) =>
    takes(file) || !problemWith(file, [])
      ? undefined
      : file.data
        ? 'its provider takes no such file'
        : 'it is empty';
  const trusted = messages.map((message) =>
    message.role === 'assistant' && dialect.trusts?.(message) === false ? disowned(message) : message,
  );
  const readable = withReadableFiles(
    trusted,
    { provider, maxDocuments: dialect.maxDocuments, problemWith: problem },
    warn,
  );

  // These providers take more kinds of file than the built-in adapters, so a token holds each one's place.
  const files = new Map<string, SdkPart>();
  const hold = (part: UserPart): UserPart => {
    if (part.type === 'text' || !takes(part)) return part;
    const token = randomUUID();
    files.set(token, { ...filePart(part, version), filename: part.name });
    return { type: 'text', text: token };
  };
  const held = withFilesAfterResults(readable).map((message) =>
    message.role === 'user' ? { ...message, parts: message.parts.map(hold) } : message,
  );

  const names = new Map<string, string>();
  const prompt = toWireMessages(held, { provider, callId: dialect.callId, tools }).map(
    (message): SdkMessage => {
      if (message.role === 'user') {
        const texts = message.content.flatMap((item) => (item.type === 'text' ? [item.text] : []));
        return { role: 'user', content: texts.map((text) => files.get(text) ?? { type: 'text', text }) };
      }
      if (message.role === 'assistant') {
        for (const part of message.parts) if (part.type === 'tool-call') names.set(part.id, part.name);
        return { role: 'assistant', content: message.parts.flatMap((part) => replayed(part, version)) };
      }
      const { callId, text, failed } = message;
      const value = failed && !dialect.marksFailures ? `Error: ${text}` : text;
      const output = { type: failed ? 'error-text' : 'text', value };
      return {
        role: 'tool',
        content: [{ type: 'tool-result', toolCallId: callId, toolName: names.get(callId), output }],
      };
    },
  );
  if (!prompt.length) throw new ModelError('was given no message that is not blank.', { retryable: false });
  return prompt;
}

/** Makes a prompt start and end on the user's side, and gathers what must be one message. */
export function inTurns(prompt: readonly SdkMessage[], dialect: Dialect): SdkMessage[] {
  const says = (role: SdkMessage['role'], text: string): SdkMessage => ({
    role,
    content: [{ type: 'text', text }],
  });
  const turns: SdkMessage[] = [];
  for (const { role, content } of prompt) {
    if (content.every(({ type }) => type === 'reasoning')) continue;
    const last = turns.at(-1);
    if (last?.role === role) {
      last.content.push(...content);
      continue;
    }
    if (!last && role === 'assistant') turns.push(says('user', 'Begin.'));
    if (last?.role === 'tool' && role === 'user' && dialect.answersResults)
      turns.push(says('assistant', 'Noted.'));
    turns.push({ role, content: [...content] });
  }
  if (turns.at(-1)?.role === 'assistant') turns.push(says('user', 'Continue.'));
  return dialect.callsStandAlone ? turns.flatMap(withCallsApart) : turns;
}

function withCallsApart(message: SdkMessage): SdkMessage[] {
  const { role, content } = message;
  const calls = content.filter(({ type }) => type === 'tool-call');
  if (!calls.length || !content.some(({ type }) => type === 'text')) return [message];
  return [
    { role, content: content.filter((part) => !calls.includes(part)) },
    { role, content: calls },
  ];
}

/** Few models take a file inside a tool's result, and all take one in the message that follows it. */
function withFilesAfterResults(messages: readonly Message[]): Message[] {
  let pending: UserPart[] = [];
  return messages.flatMap((message, index): Message[] => {
    if (message.role !== 'tool') return [message];
    const { files = [], ...result } = message;
    if (files.length) pending.push({ type: 'text', text: `The tool ${message.tool} returned:` }, ...files);
    if (messages[index + 1]?.role === 'tool' || !pending.length) return [result];
    const parts = pending;
    pending = [];
    return [result, { role: 'user', parts }];
  });
}

function filePart(file: FilePart, version: string): SdkPart {
  const { data } = file;
  return {
    type: 'file',
    mediaType: bareType(file),
    data: version === 'v4' ? { type: 'data', data } : data,
  };
}

function replayed(part: WirePart, version: string): SdkPart[] {
  const { providerOptions, part: whole } = fieldsOf(part.native);
  switch (part.type) {
    case 'text':
    case 'reasoning':
      return part.text || providerOptions ? [{ type: part.type, text: part.text, providerOptions }] : [];
    case 'tool-call':
      return [
        { type: part.type, toolCallId: part.id, toolName: part.name, input: part.args, providerOptions },
      ];
    case 'file':
      return [{ ...filePart(part, version), providerOptions }];
    case 'native': {
      const { type, ...fields } = fieldsOf(whole);
      return typeof type === 'string' ? [{ type, ...fields }] : [];
    }
  }
}

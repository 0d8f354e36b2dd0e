import { randomUUID } from 'node:crypto';
import { ModelError } from '../../../agent/types/errors.js';
import { fieldsOf } from '../../../agent/types/json-fields.js';
import type { AssistantPart, FilePart, Message, UserPart } from '../../../agent/types/messages.js';
import type { ModelRequest, ReplyFormat } from '../../../agent/types/model.js';
import { normalize } from '../../../schema/providers/normalize.js';
import { withPortablePatterns } from '../../../schema/providers/patterns.js';
import type { WireTool } from '../../../schema/providers/wire-tool.js';
import { toWireTool } from '../../../schema/providers/wire-tool.js';
import { withoutProvider } from '../../pipeline/1-prepare/cross-provider.js';
import { bareType, whyUnsupported } from '../../pipeline/1-prepare/file-content.js';
import { withReadableFiles } from '../../pipeline/1-prepare/readable-files.js';
import { loweredTo, warnOfStrayOptions } from '../../pipeline/1-prepare/settings.js';
import type { WirePart } from '../../pipeline/1-prepare/transcript.js';
import { toWireMessages } from '../../pipeline/1-prepare/transcript.js';
import { wellFormed } from '../../pipeline/1-prepare/well-formed.js';
import type { Warn } from '../../pipeline/adapter.js';
import type { SdkDialect, SdkTarget } from './dialect.js';
import type { SdkCall, SdkMessage, SdkPart } from './spec.js';

/**
 * Builds the call for a request. `restore` converts a reply's tool names and arguments back to the caller's
 * own.
 */
export function buildCall(
  original: ModelRequest,
  target: SdkTarget,
  dialect: SdkDialect,
  warn: Warn,
): { call: SdkCall; restore(part: AssistantPart): AssistantPart } {
  const request = withSafeToolNames(wellFormed(original));
  const originalNames = new Map(original.tools.map(({ name }) => [safeToolName(name), name]));
  const { messages, instructions = '', settings, format } = request;
  const schemas = { propertyName: target.name.includes('claude') ? /^[\w.-]{1,64}$/ : undefined };
  const tools = request.tools.map((spec) => ({
    ...toWireTool(dialect.strictTools ? { ...spec, strict: false } : spec, schemas, warn),
    strict: Boolean(dialect.strictTools && spec.strict),
  }));
  const byName = new Map(tools.map((tool) => [tool.name, tool]));
  const stops = settings.stopSequences?.filter(Boolean);
  const maxTokens = dialect.maxTokens ?? Number.POSITIVE_INFINITY;
  if ((settings.maxTokens ?? 0) > maxTokens) warn(loweredTo('maxTokens', maxTokens));
  warnOfStrayOptions(settings, target.provider, warn);

  const call: SdkCall = {
    system: [...messages.map((message) => (message.role === 'system' ? message.text : '')), instructions]
      .filter((text) => text.trim())
      .map((content) => ({ role: 'system', content })),
    messages: toPrompt(messages, byName, target, dialect, warn),
    tools: tools.map(({ name, description, parameters, strict }) => ({
      type: 'function',
      name,
      description,
      inputSchema: parameters,
      ...(strict && { strict }),
    })),
    // Some models reject `auto`, and it is every model's default.
    toolChoice: tools.length && request.toolChoice === 'required' ? { type: 'required' } : undefined,
    responseFormat: format && toResponseFormat(format),
    maxOutputTokens: settings.maxTokens && Math.min(settings.maxTokens, maxTokens),
    temperature: settings.temperature,
    topP: settings.topP,
    stopSequences: stops?.length ? stops : undefined,
    seed: settings.seed,
    providerOptions: {},
  };
  dialect.adjust(call, request, warn);
  call.messages = toAlternatingTurns(call.messages, dialect);

  const restore = (part: AssistantPart): AssistantPart => {
    if (part.type !== 'tool-call') return part;
    const tool = part.malformedArgs === undefined ? byName.get(part.name) : undefined;
    return {
      ...part,
      name: originalNames.get(part.name) ?? part.name,
      args: tool ? tool.fromWire(part.args) : part.args,
    };
  };
  return { call, restore };
}

/** Google and Cohere reject the whole request if a tool's name starts with a digit, as `1password_get` does. */
function safeToolName(name: string): string {
  return /^[\d-]/.test(name) ? `_${name}`.slice(0, 64) : name;
}

function withSafeToolNames(request: ModelRequest): ModelRequest {
  const rename = (part: AssistantPart) =>
    part.type === 'tool-call' ? { ...part, name: safeToolName(part.name) } : part;
  return {
    ...request,
    tools: request.tools.map((spec) => ({ ...spec, name: safeToolName(spec.name) })),
    messages: request.messages.map((message) =>
      message.role === 'assistant' ? { ...message, parts: message.parts.map(rename) } : message,
    ),
  };
}

function toResponseFormat(format: ReplyFormat): SdkCall['responseFormat'] {
  if (format.type === 'json') return { type: 'json' };
  const { root, defs } = normalize(format.schema);
  const schema = fieldsOf(
    withPortablePatterns({ ...root, ...(Object.keys(defs).length && { $defs: defs }) }),
  );
  return { type: 'json', schema, name: format.name, description: format.description };
}

/** The transcript as the AI SDK's prompt, without its system messages. */
export function toPrompt(
  messages: readonly Message[],
  tools: ReadonlyMap<string, WireTool>,
  { provider, version }: SdkTarget,
  dialect: SdkDialect,
  warn: Warn,
): SdkMessage[] {
  const takes = (file: FilePart) => file.data !== '' && dialect.files.test(bareType(file));
  const problem = (file: FilePart) =>
    takes(file) || !whyUnsupported(file, [])
      ? undefined
      : file.data
        ? 'its provider takes no such file'
        : 'it is empty';
  const accepted = messages.map((message) =>
    message.role === 'assistant' && dialect.acceptsSignatures?.(message) === false
      ? withoutProvider(message)
      : message,
  );
  const readable = withReadableFiles(
    accepted,
    { provider, maxDocuments: dialect.maxDocuments, whyUnsupported: problem },
    warn,
  );

  // These providers take kinds of file that `toWireMessages` does not. So each file is replaced with a random
  // token before the conversion, and put back afterwards.
  const files = new Map<string, SdkPart>();
  const toPlaceholder = (part: UserPart): UserPart => {
    if (part.type === 'text' || !takes(part)) return part;
    const token = randomUUID();
    files.set(token, { ...filePart(part, version), filename: part.name });
    return { type: 'text', text: token };
  };
  const withPlaceholders = withFilesAfterResults(readable).map((message) =>
    message.role === 'user' ? { ...message, parts: message.parts.map(toPlaceholder) } : message,
  );

  const names = new Map<string, string>();
  const prompt = toWireMessages(withPlaceholders, { provider, callId: dialect.callId, tools }).map(
    (message): SdkMessage => {
      if (message.role === 'user') {
        const texts = message.content.flatMap((item) => (item.type === 'text' ? [item.text] : []));
        return { role: 'user', content: texts.map((text) => files.get(text) ?? { type: 'text', text }) };
      }
      if (message.role === 'assistant') {
        for (const part of message.parts) if (part.type === 'tool-call') names.set(part.id, part.name);
        return { role: 'assistant', content: message.parts.flatMap((part) => toSdkParts(part, version)) };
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

/** Makes a prompt start and end on the user's side, and joins consecutive messages that have the same role. */
function toAlternatingTurns(prompt: readonly SdkMessage[], dialect: SdkDialect): SdkMessage[] {
  const textMessage = (role: SdkMessage['role'], text: string): SdkMessage => ({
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
    if (!last && role === 'assistant') turns.push(textMessage('user', 'Begin.'));
    if (last?.role === 'tool' && role === 'user' && dialect.needsReplyAfterResults)
      turns.push(textMessage('assistant', 'Noted.'));
    turns.push({ role, content: [...content] });
  }
  if (turns.at(-1)?.role === 'assistant') turns.push(textMessage('user', 'Continue.'));
  return dialect.separatesTextFromCalls ? turns.flatMap(withCallsApart) : turns;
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

/**
 * Moves the files of tool results into a user's message after the results. Few models take a file inside a
 * result.
 */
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

function toSdkParts(part: WirePart, version: string): SdkPart[] {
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

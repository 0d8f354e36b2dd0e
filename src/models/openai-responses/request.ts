import type {
  ResponseCreateParamsBase,
  ResponseInputContent,
  ResponseInputItem,
} from 'openai/resources/responses/responses';
import type { Target, Warn, WireRequest } from '../adapter.js';
import { fieldsOf, stringOf } from '../fields.js';
import { type Content, dataUrl } from '../files.js';
import { sampling, type Traits, traitsOf } from '../openai/traits.js';
import type { WireMessage, WirePart } from '../transcript.js';

const MIN_OUTPUT_TOKENS = 16;
const ITEM_ID = /^[\w-]{1,64}$/;

export function build(request: WireRequest, { name }: Target, warn: Warn): ResponseCreateParamsBase {
  const { settings, tools } = request;
  const traits = traitsOf(name);
  const { maxTokens } = settings;
  if (settings.stopSequences?.length) warn('stopSequences was left out: the Responses API has none.');
  if (maxTokens && maxTokens < MIN_OUTPUT_TOKENS)
    warn(`maxTokens was raised to ${MIN_OUTPUT_TOKENS}, the least that this API takes.`);

  const sentIds = new Set<string>();
  return {
    model: name,
    stream: request.stream,
    max_output_tokens: maxTokens && Math.max(maxTokens, MIN_OUTPUT_TOKENS),
    ...sampling(settings, traits, fieldsOf(request.extra.reasoning).effort, warn),
    ...(traits.reasons !== 'never' && { include: ['reasoning.encrypted_content'] }),
    ...(tools.length && {
      tools: tools.map(({ name, description, parameters, strict }) => ({
        type: 'function',
        name,
        description,
        parameters,
        strict,
      })),
      tool_choice: request.toolChoice,
      parallel_tool_calls: settings.parallelToolCalls,
    }),
    instructions: request.instructions,
    input: [
      ...request.system.map((content) => ({ role: traits.systemRole, content })),
      ...request.messages.flatMap((message) => toItems(message, traits, sentIds)),
    ],
  };
}

function toItems(message: WireMessage, traits: Traits, sentIds: Set<string>): ResponseInputItem[] {
  if (message.role === 'user') {
    const [first, second] = message.content;
    return [
      {
        role: 'user',
        content: first?.type === 'text' && !second ? first.text : message.content.map(toInput),
      },
    ];
  }
  if (message.role === 'tool') {
    const { callId, text, files } = message;
    const output = files.length ? [toInput({ type: 'text', text }), ...files.map(toInput)] : text;
    return [{ type: 'function_call_output', call_id: callId, output }];
  }

  // The API ties reasoning to the items after it by their ids, so a reply keeps all its ids or none.
  const ids = message.parts.map((part) => stringOf(part.native?.id));
  const hasReasoning = message.parts.some((part) => part.type === 'reasoning');
  const linked =
    ids.every((id) => ITEM_ID.test(id) && !sentIds.has(id)) &&
    new Set(ids).size === ids.length &&
    !(hasReasoning && traits.reasons === 'never');
  if (linked) for (const id of ids) sentIds.add(id);
  return message.parts.flatMap((part) => toOutputItem(part, linked));
}

function toOutputItem(part: WirePart, linked: boolean): ResponseInputItem[] {
  const { id, ...native } = part.native ?? {};
  if (part.type === 'tool-call') {
    const call = { call_id: part.id, name: part.name, arguments: JSON.stringify(part.args) };
    return [{ type: 'function_call', ...(linked && { id: stringOf(id) }), ...call, ...native }];
  }
  if (part.type === 'text') {
    if (!linked) return [{ role: 'assistant', content: part.text, ...native }];
    const content = [{ type: 'output_text' as const, text: part.text, annotations: [], logprobs: [] }];
    return [
      { type: 'message', id: stringOf(id), role: 'assistant', status: 'completed', content, ...native },
    ];
  }
  return linked ? [part.native as object as ResponseInputItem] : [];
}

function toInput(content: Content): ResponseInputContent {
  if (content.type === 'text') return { type: 'input_text', text: content.text };
  if (content.type === 'image') return { type: 'input_image', image_url: dataUrl(content), detail: 'auto' };
  return { type: 'input_file', filename: content.name, file_data: dataUrl(content) };
}

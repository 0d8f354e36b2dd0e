import type Anthropic from '@anthropic-ai/sdk';
import type { Target, Warn, WireRequest } from '../adapter.js';
import { countOf, fieldsOf } from '../fields.js';
import type { Content } from '../files.js';
import type { WireMessage, WirePart } from '../transcript.js';
import { type Traits, traitsOf } from './traits.js';

type Block = Anthropic.ContentBlockParam;

/** What the default limit leaves for the answer when a thinking budget would take all of it. */
const ANSWER_TOKENS = 4096;

export function build(request: WireRequest, { name }: Target, warn: Warn): Anthropic.MessageCreateParams {
  const { settings, tools } = request;
  const traits = traitsOf(name);
  for (const setting of ['temperature', 'topP'] as const) {
    if (settings[setting] !== undefined) warn(`${setting} was left out: Anthropic's API does not take it.`);
  }
  const { stopSequences = [] } = settings;
  const stops = stopSequences.filter((sequence) => sequence.trim());
  if (stops.length < stopSequences.length) warn('Blank stopSequences were left out: this API refuses them.');

  const budget = countOf(fieldsOf(request.extra.thinking).budget_tokens) ?? 0;
  const system = [...request.system, ...(request.instructions ? [request.instructions] : [])];
  return {
    model: name,
    stream: request.stream,
    max_tokens: settings.maxTokens ?? Math.max(traits.maxTokens, budget + ANSWER_TOKENS),
    ...(stops.length && { stop_sequences: stops }),
    ...(tools.length && {
      tools: tools.map(({ name, description, parameters, strict }) => ({
        name,
        description,
        input_schema: parameters,
        ...(strict && { strict }),
      })),
      tool_choice: toolChoice(request, traits, warn),
    }),
    ...(system.length && { system: system.map((text) => ({ type: 'text', text })) }),
    messages: toMessages(request.messages),
  };
}

function toolChoice(
  { toolChoice, settings, extra }: WireRequest,
  traits: Traits,
  warn: Warn,
): Anthropic.ToolChoice {
  const canForce = traits.forcedTools && fieldsOf(extra.thinking).type !== 'enabled';
  if (toolChoice === 'required' && !canForce) {
    warn(
      `A tool call was not forced: ${traits.forcedTools ? 'a thinking budget' : 'this model'} does not allow it.`,
    );
  }
  return {
    type: toolChoice === 'required' && canForce ? 'any' : 'auto',
    ...(settings.parallelToolCalls === false && { disable_parallel_tool_use: true }),
  };
}

function toMessages(messages: WireMessage[]): Anthropic.MessageParam[] {
  const sent: { role: 'user' | 'assistant'; content: Block[] }[] = [];
  for (const message of messages) {
    const role = message.role === 'assistant' ? 'assistant' : 'user';
    const content = toBlocks(message);
    const last = sent.at(-1);
    if (last?.role === role) last.content.push(...content);
    else if (content.length) sent.push({ role, content });
  }
  // The API refuses to continue a reply that ends in white space.
  const end = sent.at(-1)?.role === 'assistant' ? sent.at(-1)?.content.at(-1) : undefined;
  if (end?.type === 'text') end.text = end.text.trimEnd();
  return sent as Anthropic.MessageParam[];
}

function toBlocks(message: WireMessage): Block[] {
  if (message.role === 'user') return message.content.map(toInput);
  if (message.role === 'assistant') return message.parts.flatMap(toOutput);
  const { callId, text, files, failed } = message;
  const content = files.length ? [toInput({ type: 'text', text }), ...files.map(toInput)] : text;
  return [{ type: 'tool_result', tool_use_id: callId, content, ...(failed && { is_error: true }) }];
}

function toOutput(part: WirePart): Block[] {
  const { native } = part;
  if (part.type === 'text') return [{ type: 'text', text: part.text, ...native }];
  if (part.type === 'tool-call')
    return [{ type: 'tool_use', id: part.id, name: part.name, input: part.args, ...native }];
  if (part.type === 'reasoning' && typeof native?.signature === 'string') {
    return [{ type: 'thinking', thinking: part.text, signature: native.signature }];
  }
  // Thinking with no signature would be refused. Redacted thinking, like any unknown block, was kept whole.
  return native?.type ? [native as object as Block] : [];
}

function toInput(
  content: Content,
): Anthropic.TextBlockParam | Anthropic.ImageBlockParam | Anthropic.DocumentBlockParam {
  if (content.type === 'text') return content;
  const { data } = content;
  if (content.type === 'image')
    return { type: 'image', source: { type: 'base64', media_type: content.mediaType, data } };
  return {
    type: 'document',
    source: { type: 'base64', media_type: content.mediaType, data },
    title: content.name,
  };
}

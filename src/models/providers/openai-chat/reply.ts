import {
  arrayOf,
  type Fields,
  fieldsOf,
  nativeOf,
  present,
  stringOf,
} from '../../../agent/types/json-fields.js';
import type { AssistantPart, Citation, FilePart } from '../../../agent/types/messages.js';
import type { RequestUsage } from '../../../agent/types/usage.js';
import { citationsField, parseCitation } from '../../pipeline/3-read/citations.js';
import { discardedReplyError, finishReasonOf, isUnusableStop } from '../../pipeline/3-read/stop-reasons.js';
import { parseToolCall } from '../../pipeline/3-read/tool-calls.js';
import { errorFromBody, parseReplyBody, unreadableReplyError } from '../../pipeline/4-recover/errors.js';
import type { Adapter, WireReply } from '../../pipeline/adapter.js';
import { readUsage } from '../openai/wire-format.js';
import { StreamedCalls } from './streamed-calls.js';
import { splitThinking, ThinkSplitter } from './think-tags.js';

const STOPPED: ReadonlyMap<unknown, 'length' | 'content_filter'> = new Map([
  ['length', 'length'],
  ['model_length', 'length'],
  ['model_context_window_exceeded', 'length'],
  ['content_filter', 'content_filter'],
  ['refusal', 'content_filter'],
  ['sensitive', 'content_filter'],
]);
const FAILED: unknown[] = [
  'error',
  'network_error',
  'abort',
  'insufficient_system_resource',
  'MALFORMED_FUNCTION_CALL',
];

/** The text and reasoning of a message or a delta, wherever its vendor puts them. */
function textAndReasoningOf(message: Fields): { text: string; reasoning: string; field?: string } {
  const { content } = message;
  const join = (blocks: Fields[]) => blocks.map(({ text }) => stringOf(text)).join('');
  const text = typeof content === 'string' ? content : join(arrayOf(content));
  const field = ['reasoning_content', 'reasoning'].find((name) => stringOf(message[name]));
  if (field) return { text, reasoning: stringOf(message[field]), field };
  return { text, reasoning: join(arrayOf(content).flatMap(({ thinking }) => arrayOf(thinking))) };
}

/** Why a reply ended early, if it did. */
export function stopOf(finishReason: unknown): 'length' | 'content_filter' | undefined {
  return STOPPED.get(finishReason);
}

function checkChoice({ error, finish_reason, native_finish_reason }: Fields): void {
  // A gateway may pass Claude's own reason on, in place of its translation or beside it.
  const unusable = [finish_reason, native_finish_reason].find(isUnusableStop);
  if (unusable) throw discardedReplyError(unusable);
  if (error || FAILED.includes(finish_reason))
    throw errorFromBody({ error: error ?? `it stopped with "${finish_reason}"` });
}

export function read(completion: Fields): WireReply {
  const [choice] = arrayOf(completion.choices);
  if (!choice) throw unreadableReplyError('it has no choices');
  checkChoice(choice);
  const message = fieldsOf(choice.message);
  const refusal = stringOf(message.refusal);
  const stopped = refusal ? 'content_filter' : stopOf(choice.finish_reason);

  const calls = arrayOf(message.tool_calls).map((call, index, all) => {
    const { name, arguments: args } = fieldsOf(call.function);
    const cutOff = stopped !== undefined && index === all.length - 1;
    return {
      ...parseToolCall({ id: call.id, name, args, cutOff }),
      ...nativeOf({ extra_content: call.extra_content }),
    };
  });
  const written = textAndReasoningParts(message, stringOf(completion.model), calls.length > 0);
  const parts = [...written, ...arrayOf(message.images).flatMap(toImage), ...calls];
  // Z.ai reports a prompt that leaves no room for a reply as a reason to finish.
  if (!parts.length && choice.finish_reason === 'model_context_window_exceeded')
    throw errorFromBody({ error: `it stopped with "${choice.finish_reason}"` });
  return {
    parts,
    finishReason: finishReasonOf(parts, stopped),
    usage: usageIn(completion),
    model: stringOf(completion.model) || undefined,
    responseId: stringOf(completion.id) || undefined,
    warnings: refusal ? [`The model refused: ${refusal}`] : undefined,
  };
}

export function usageIn(body: Fields): RequestUsage | undefined {
  return readUsage(body.usage ?? fieldsOf(body.x_groq).usage);
}

function toImage({ image_url }: Fields): FilePart[] {
  const url = stringOf(fieldsOf(image_url).url);
  const [head, mediaType] = /^data:([\w.+-]+\/[\w.+-]+);base64,/.exec(url) ?? [];
  return head && mediaType ? [{ type: 'file', mediaType, data: url.slice(head.length) }] : [];
}

/** Groq does not say which search results its model used, so all of them are cited. */
function citationsOf({ annotations, executed_tools }: Fields): Citation[] {
  const results = arrayOf(executed_tools).flatMap(({ search_results }) =>
    arrayOf(fieldsOf(search_results).results),
  );
  return [...arrayOf(annotations).map(({ url_citation }) => fieldsOf(url_citation)), ...results].map(
    ({ url, title, content: quote, start_index: start, end_index: end }) =>
      parseCitation({ url, title, quote, start, end }),
  );
}

function textAndReasoningParts(message: Fields, model: string, hasCalls: boolean): AssistantPart[] {
  const { text, reasoning, field } = textAndReasoningOf(message);
  const tagged = splitThinking(text, { model, hasReasoning: reasoning !== '', hasCalls });
  const written = { text: tagged.text, reasoning: reasoning + tagged.reasoning };

  const details = arrayOf(message.reasoning_details);
  const nativeField = nativeOf({
    field,
    reasoning_details: details.length ? details : undefined,
    extra_content: message.extra_content,
  });
  const parts: AssistantPart[] = [];
  if (written.reasoning || nativeField.native)
    parts.push({ type: 'reasoning', text: written.reasoning, ...nativeField });
  if (written.text) parts.push({ type: 'text', text: written.text, ...citationsField(citationsOf(message)) });
  return parts;
}

export const assemble: Adapter['assemble'] = async (events, onDelta, model) => {
  const completion: Fields = {};
  const message: Fields = {};
  const written = { text: '', thinking: '' };
  const calls = new StreamedCalls();
  const details: Fields[] = [];
  const lists = ['annotations', 'executed_tools', 'images'].map((name): [string, Fields[]] => [name, []]);
  const splitter = new ThinkSplitter(onDelta);
  let finish: unknown;
  let hasReasoning = false;
  const soFar = (hasCalls = false) => ({
    model: `${model} ${stringOf(completion.model)}`,
    hasReasoning,
    hasCalls,
  });

  for await (const data of events) {
    if (data === '[DONE]') {
      // A gateway may still send `[DONE]` after it has lost its connection to the provider.
      if (!finish) return undefined;
      const toolCalls = calls.finish(stopOf(finish) !== undefined);
      splitter.end(soFar(toolCalls.length > 0));
      const content = [{ thinking: [{ text: written.thinking }] }, { text: written.text }];
      const whole = {
        ...message,
        ...Object.fromEntries(lists),
        content,
        tool_calls: toolCalls,
        reasoning_details: details,
      };
      return { ...completion, choices: [{ message: whole, finish_reason: finish }] };
    }
    const chunk = parseReplyBody(data);
    completion.id ||= chunk.id;
    completion.model ||= chunk.model;
    // Usage that comes more than once is a running total, so the last value is used.
    completion.usage = chunk.usage ?? fieldsOf(chunk.x_groq).usage ?? completion.usage;
    const choice = arrayOf(chunk.choices).find(({ index }) => !index);
    if (!choice) continue;
    checkChoice(choice);
    finish = choice.finish_reason || finish;

    const delta = fieldsOf(choice.delta);
    const { text, reasoning, field } = textAndReasoningOf(delta);
    if (field) message[field] = stringOf(message[field]) + reasoning;
    else written.thinking += reasoning;
    hasReasoning ||= reasoning !== '';
    written.text += text;
    message.refusal = stringOf(message.refusal) + stringOf(delta.refusal);
    message.extra_content = delta.extra_content ?? message.extra_content;
    for (const [name, list] of lists)
      if (delta[name]) for (const item of arrayOf(delta[name])) list.push(item);
    for (const piece of arrayOf(delta.reasoning_details)) addToDetails(details, piece);
    onDelta({ type: 'reasoning', text: reasoning });
    splitter.push(text, soFar());
    for (const piece of arrayOf(delta.tool_calls)) {
      const callDelta = calls.add(piece);
      if (callDelta) onDelta(callDelta);
    }
  }
  return undefined;
};

/** A signature covers a whole block of reasoning, so the pieces must be joined before they go back. */
function addToDetails(details: Fields[], piece: Fields): void {
  const last = details.at(-1);
  const field =
    piece.type === 'reasoning.text' ? 'text' : piece.type === 'reasoning.summary' ? 'summary' : undefined;
  if (
    !last ||
    !field ||
    last.type !== piece.type ||
    last.index !== piece.index ||
    (last.signature && piece[field])
  ) {
    details.push({ ...piece });
    return;
  }
  const signature = piece.signature || last.signature;
  Object.assign(last, present({ ...piece, signature }), {
    [field]: stringOf(last[field]) + stringOf(piece[field]),
  });
}

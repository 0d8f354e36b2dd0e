import { ModelError } from '../../agent/errors.js';
import type { JsonObject } from '../../agent/json.js';
import type { AssistantPart } from '../../agent/messages.js';
import type { Adapter, WireReply } from '../adapter.js';
import { parseReply, reportedFailure, unreadable } from '../failure.js';
import { type Fields, fieldsOf, listOf, nativeOf, present, stringOf } from '../fields.js';
import { readUsage } from '../openai/usage.js';
import { finishOf, toolCall } from '../tool-call.js';

const DELTAS: ReadonlyMap<unknown, 'text' | 'reasoning'> = new Map([
  ['response.output_text.delta', 'text'],
  ['response.reasoning_text.delta', 'reasoning'],
  ['response.reasoning_summary_text.delta', 'reasoning'],
]);
const CLOSING = /^response\.(completed|incomplete|failed)$/;

export const assemble: Adapter['assemble'] = async (events, onDelta) => {
  const items: unknown[] = [];
  for await (const data of events) {
    if (data === '[DONE]') break;
    const event = parseReply(data);
    const type = DELTAS.get(event.type);
    if (type) onDelta({ type, text: stringOf(event.delta) });
    if (event.type === 'response.reasoning_summary_part.added' && event.summary_index) {
      onDelta({ type: 'reasoning', text: '\n\n' });
    }
    if (event.type === 'response.output_item.done') items.push(event.item);
    const [, status] = CLOSING.exec(stringOf(event.type)) ?? [];
    if (status) {
      // Some servers do not repeat the items in the closing event.
      const response = fieldsOf(event.response);
      return { ...response, status, output: listOf(response.output).length ? response.output : items };
    }
  }
  return undefined;
};

export function read(response: Fields): WireReply {
  const { status } = response;
  if (response.error || status === 'failed')
    throw reportedFailure({ error: response.error ?? 'the response failed' });
  if (status === 'queued' || status === 'in_progress' || status === 'cancelled') {
    throw new ModelError(`left its response ${status}. Background mode is not supported.`, {
      retryable: false,
    });
  }
  if (!Array.isArray(response.output)) throw unreadable('it has no output');

  const items = listOf(response.output);
  const incomplete = status === 'incomplete';
  const parts = items.flatMap((item) => toParts(item, incomplete && item === items.at(-1)));
  const refusal = items.flatMap((item) => listOf(item.content)).find(({ type }) => type === 'refusal');
  const filtered = refusal || fieldsOf(response.incomplete_details).reason === 'content_filter';
  return {
    parts,
    finishReason: finishOf(parts, filtered ? 'content_filter' : incomplete ? 'length' : undefined),
    usage: readUsage(response.usage),
    model: stringOf(response.model) || undefined,
    responseId: stringOf(response.id) || undefined,
    warnings: refusal && [`The model refused: ${stringOf(refusal.refusal)}`],
  };
}

function toParts(item: Fields, cutOff: boolean): AssistantPart[] {
  const { type, id } = item;
  const texts = (blocks: unknown) => listOf(blocks).map(({ text }) => stringOf(text));
  if (type === 'message') {
    const text = texts(item.content).join('');
    return text ? [{ type: 'text', text, ...nativeOf({ id, phase: item.phase }) }] : [];
  }
  if (type === 'function_call') {
    const call = toolCall({ id: item.call_id, name: item.name, args: item.arguments, cutOff });
    return [{ ...call, ...nativeOf({ id, namespace: item.namespace }) }];
  }
  if (type === 'reasoning') {
    const content = listOf(item.content).length ? item.content : undefined;
    const native = present({
      type,
      id,
      summary: listOf(item.summary),
      content,
      encrypted_content: item.encrypted_content,
    });
    return [{ type: 'reasoning', text: [...texts(item.summary), ...texts(content)].join('\n\n'), native }];
  }
  return [{ type: 'native', native: item as JsonObject }];
}

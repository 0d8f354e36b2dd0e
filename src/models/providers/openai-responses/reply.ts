import { ModelError } from '../../../agent/types/errors.js';
import type { JsonObject } from '../../../agent/types/json.js';
import {
  arrayOf,
  type Fields,
  fieldsOf,
  nativeOf,
  present,
  stringOf,
} from '../../../agent/types/json-fields.js';
import type { AssistantPart } from '../../../agent/types/messages.js';
import type { RequestUsage } from '../../../agent/types/usage.js';
import { isPlaceholder } from '../../pipeline/3-read/call-arguments.js';
import { citationsField, parseCitation } from '../../pipeline/3-read/citations.js';
import { finishReasonOf } from '../../pipeline/3-read/stop-reasons.js';
import { parseToolCall } from '../../pipeline/3-read/tool-calls.js';
import { errorFromBody, parseReplyBody, unreadableReplyError } from '../../pipeline/4-recover/errors.js';
import type { Adapter, WireReply } from '../../pipeline/adapter.js';
import { readUsage } from '../openai/wire-format.js';

const DELTAS: ReadonlyMap<unknown, 'text' | 'reasoning'> = new Map([
  ['response.output_text.delta', 'text'],
  ['response.reasoning_text.delta', 'reasoning'],
  ['response.reasoning_summary_text.delta', 'reasoning'],
]);
const CLOSING = /^response\.(completed|incomplete|failed)$/;

export const assemble: Adapter['assemble'] = async (events, onDelta) => {
  const items: unknown[] = [];
  const calls = new Map<unknown, { index: number; callId: string; name: string; streamed: string }>();
  const begun: { callId: string; streamed: string }[] = [];
  const reportCall = (event: Fields) => {
    const item = fieldsOf(event.item);
    const key = event.output_index ?? event.item_id ?? item.id;
    if (item.type === 'function_call' && (!calls.has(key) || event.type === 'response.output_item.added')) {
      const call = {
        index: begun.length,
        callId: stringOf(item.call_id),
        name: stringOf(item.name),
        streamed: '',
      };
      calls.set(key, call);
      begun.push(call);
    }
    const call = calls.get(key);
    if (!call) return;
    // Some servers send the arguments only when they are whole.
    const whole = event.type === 'response.output_item.done' && !call.streamed && item.arguments;
    const text = stringOf(event.type === 'response.function_call_arguments.delta' ? event.delta : whole);
    call.streamed += text;
    onDelta({ type: 'tool-call', index: call.index, callId: call.callId, name: call.name, text });
  };
  // Some servers stream the arguments, and leave a placeholder in the finished item.
  const withArguments = (output: Fields[]) => {
    let index = 0;
    return output.map((item) => {
      const call = item.type === 'function_call' ? begun[index++] : undefined;
      const isMissing = typeof item.arguments === 'string' ? isPlaceholder(item.arguments) : !item.arguments;
      return call?.streamed && call.callId === stringOf(item.call_id) && isMissing
        ? { ...item, arguments: call.streamed }
        : item;
    });
  };

  for await (const data of events) {
    if (data === '[DONE]') break;
    const event = parseReplyBody(data);
    const type = DELTAS.get(event.type);
    if (type) onDelta({ type, text: stringOf(event.delta) });
    if (event.type === 'response.reasoning_summary_part.added' && event.summary_index) {
      onDelta({ type: 'reasoning', text: '\n\n' });
    }
    reportCall(event);
    if (event.type === 'response.output_item.done') items.push(event.item);
    const [, status] = CLOSING.exec(stringOf(event.type)) ?? [];
    if (status) {
      // Some servers do not repeat the items in the closing event.
      const response = fieldsOf(event.response);
      return {
        ...response,
        status,
        output: withArguments(arrayOf(arrayOf(response.output).length ? response.output : items)),
      };
    }
  }
  return undefined;
};

export function read(response: Fields): WireReply {
  const { status } = response;
  if (response.error || status === 'failed')
    throw errorFromBody({ error: response.error ?? 'the response failed' });
  if (status === 'queued' || status === 'in_progress' || status === 'cancelled') {
    throw new ModelError(`left its response ${status}. Background mode is not supported.`, {
      retryable: false,
    });
  }
  if (!Array.isArray(response.output)) throw unreadableReplyError('it has no output');

  const items = arrayOf(response.output);
  const incomplete = status === 'incomplete';
  const parts = items.flatMap((item) =>
    toParts(item, item.status === 'incomplete' || (incomplete && item === items.at(-1))),
  );
  const refusal = items.flatMap((item) => arrayOf(item.content)).find(({ type }) => type === 'refusal');
  const filtered = refusal || fieldsOf(response.incomplete_details).reason === 'content_filter';
  return {
    parts,
    finishReason: finishReasonOf(parts, filtered ? 'content_filter' : incomplete ? 'length' : undefined),
    usage: readUsage(response.usage),
    model: stringOf(response.model) || undefined,
    responseId: stringOf(response.id) || undefined,
    warnings: refusal && [`The model refused: ${stringOf(refusal.refusal)}`],
  };
}

export function usageIn(body: Fields): RequestUsage | undefined {
  return readUsage(fieldsOf(body.response ?? body).usage);
}

/** The blocks of a message become one text, so each block's offsets move by the length of those before it. */
function annotationsOf(blocks: Fields[]): Fields[] {
  let offset = 0;
  return blocks.flatMap(({ text, annotations }) => {
    const before = offset;
    offset += stringOf(text).length;
    return arrayOf(annotations).map((annotation) =>
      Object.fromEntries(
        Object.entries(annotation).map(([field, value]) => [
          field,
          field.endsWith('index') && typeof value === 'number' ? value + before : value,
        ]),
      ),
    );
  });
}

function toParts(item: Fields, cutOff: boolean): AssistantPart[] {
  const { type, id } = item;
  const texts = (blocks: unknown) => arrayOf(blocks).map(({ text }) => stringOf(text));
  if (type === 'message') {
    const text = texts(item.content).join('');
    const annotations = annotationsOf(arrayOf(item.content));
    const sources = annotations.map(({ url, title, filename, start_index: start, end_index: end }) =>
      parseCitation({ url, title: title ?? filename, start, end }),
    );
    const nativeField = nativeOf({
      id,
      phase: item.phase,
      annotations: annotations.length ? annotations : undefined,
    });
    return text ? [{ type: 'text', text, ...citationsField(sources), ...nativeField }] : [];
  }
  if (type === 'image_generation_call' && stringOf(item.result)) {
    const mediaType = `image/${stringOf(item.output_format) || 'png'}`;
    return [{ type: 'file', mediaType, data: stringOf(item.result), ...nativeOf({ id }) }];
  }
  if (type === 'function_call') {
    const call = parseToolCall({ id: item.call_id, name: item.name, args: item.arguments, cutOff });
    return [{ ...call, ...nativeOf({ id, namespace: item.namespace }) }];
  }
  if (type === 'reasoning') {
    const content = arrayOf(item.content).length ? item.content : undefined;
    const native = present({
      type,
      id,
      summary: arrayOf(item.summary),
      content,
      encrypted_content: item.encrypted_content,
    });
    return [{ type: 'reasoning', text: [...texts(item.summary), ...texts(content)].join('\n\n'), native }];
  }
  return [{ type: 'native', native: item as JsonObject }];
}

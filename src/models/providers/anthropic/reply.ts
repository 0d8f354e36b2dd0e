import type { JsonObject } from '../../../agent/types/json.js';
import {
  arrayOf,
  countOf,
  type Fields,
  fieldsOf,
  nativeOf,
  present,
  stringOf,
} from '../../../agent/types/json-fields.js';
import type { AssistantPart, Citation } from '../../../agent/types/messages.js';
import type { ModelDelta } from '../../../agent/types/model.js';
import type { RequestUsage } from '../../../agent/types/usage.js';
import { isPlaceholder } from '../../pipeline/3-read/call-arguments.js';
import { citationsField, parseCitation } from '../../pipeline/3-read/citations.js';
import { checkUnusualStop, finishReasonOf } from '../../pipeline/3-read/stop-reasons.js';
import { parseToolCall } from '../../pipeline/3-read/tool-calls.js';
import { parseReplyBody, unreadableReplyError } from '../../pipeline/4-recover/errors.js';
import type { Adapter, WireReply } from '../../pipeline/adapter.js';

const STOPPED: ReadonlyMap<unknown, 'length' | 'content_filter'> = new Map([
  ['max_tokens', 'length'],
  ['model_context_window_exceeded', 'length'],
  ['refusal', 'content_filter'],
]);

const FINISHED = ['end_turn', 'stop_sequence', 'tool_use', 'pause_turn', 'compaction'];

export function read(message: Fields): WireReply {
  if (!Array.isArray(message.content)) throw unreadableReplyError('it has no content');
  const blocks = arrayOf(message.content);
  const stopped = STOPPED.get(message.stop_reason);
  const pages = fetchedPagesIn(blocks);
  const parts = blocks.flatMap((block) =>
    toParts(block, pages, stopped !== undefined && block === blocks.at(-1)),
  );
  const { id } = fieldsOf(message.container);
  if (typeof id === 'string' && parts.some(({ type }) => type === 'native'))
    parts.push({ type: 'native', native: { type: 'container', id } });
  const explanation = stringOf(fieldsOf(message.stop_details).explanation);
  const usage = usageIn(message);
  const warnings = explanation ? [`The model refused: ${explanation}`] : [];
  // Servers that imitate this API may give no reason at all.
  const reason = stringOf(message.stop_reason);
  if (reason && !stopped && !FINISHED.includes(reason)) warnings.push(checkUnusualStop(reason, parts, usage));
  return {
    parts,
    finishReason: finishReasonOf(parts, stopped),
    usage,
    model: stringOf(message.model) || undefined,
    responseId: stringOf(message.id) || undefined,
    warnings,
    paused: message.stop_reason === 'pause_turn',
  };
}

function toParts(block: Fields, pages: FetchedPages, cutOff: boolean): AssistantPart[] {
  switch (block.type) {
    case 'text': {
      const citations = arrayOf(block.citations).length ? block.citations : undefined;
      const sources = citationsField(arrayOf(citations).map((each) => toCitation(each, pages)));
      return stringOf(block.text)
        ? [{ type: 'text', text: stringOf(block.text), ...sources, ...nativeOf({ citations }) }]
        : [];
    }
    case 'thinking':
      return [
        {
          type: 'reasoning',
          text: stringOf(block.thinking),
          ...nativeOf({ signature: block.signature || undefined }),
        },
      ];
    case 'redacted_thinking':
      return [{ type: 'reasoning', text: '', native: block as JsonObject }];
    case 'tool_use': {
      // Outside a stream, arguments that were cut off arrive as an object that looks whole.
      const args = cutOff && typeof block.input !== 'string' ? undefined : block.input;
      const caller = fieldsOf(block.caller).type === 'direct' ? undefined : block.caller;
      return [
        {
          ...parseToolCall({ id: block.id, name: block.name, args, cutOff }),
          ...nativeOf({ caller, toolset_name: block.toolset_name }),
        },
      ];
    }
    default:
      return [{ type: 'native', native: block as JsonObject }];
  }
}

/** The address of each fetched page, by its title. A title that several pages share has no address. */
type FetchedPages = ReadonlyMap<unknown, unknown>;

function fetchedPagesIn(blocks: Fields[]): FetchedPages {
  const pages = new Map<unknown, unknown>();
  for (const { type, content, url } of blocks.map((block) => fieldsOf(block.content))) {
    const { title } = fieldsOf(content);
    if (type === 'web_fetch_result') pages.set(title, pages.has(title) ? undefined : url);
  }
  return pages;
}

/** A fetched page is cited by its title, and its address is in the block that fetched it. */
function toCitation(source: Fields, pages: FetchedPages): Citation {
  const title = source.title ?? source.document_title;
  return parseCitation({ url: source.url ?? pages.get(title), title, quote: source.cited_text });
}

export function usageIn(body: Fields): RequestUsage | undefined {
  const usage = fieldsOf(body.usage);
  if (countOf(usage.input_tokens) === undefined || countOf(usage.output_tokens) === undefined)
    return undefined;
  // Compaction and advisor calls are billed, but are not included in the totals.
  const billedSeparately = arrayOf(usage.iterations).filter(
    ({ type }) => type === 'compaction' || type === 'advisor_message',
  );
  const sum = (field: string) =>
    [usage, ...billedSeparately].reduce((total, each) => total + (countOf(each[field]) ?? 0), 0);
  const cacheReadTokens = sum('cache_read_input_tokens');
  const cacheWriteTokens = sum('cache_creation_input_tokens');
  return {
    inputTokens: sum('input_tokens') + cacheReadTokens + cacheWriteTokens,
    outputTokens: sum('output_tokens'),
    ...(cacheReadTokens && { cacheReadTokens }),
    ...(cacheWriteTokens && { cacheWriteTokens }),
  };
}

export const assemble: Adapter['assemble'] = async (events, onDelta) => {
  let message: Fields = {};
  const content: Fields[] = [];
  // A gateway may use an index again, so this holds only the latest block at each.
  const blocks = new Map<unknown, Fields>();
  const calls = new Map<Fields, number>();
  const reportCall = (block: Fields, text: string) => {
    if (block.type !== 'tool_use') return;
    const index =
      calls.get(block) ??
      arrayOf(message.content).filter(({ type }) => type === 'tool_use').length + calls.size;
    calls.set(block, index);
    onDelta({ type: 'tool-call', index, callId: stringOf(block.id), name: stringOf(block.name), text });
  };

  for await (const data of events) {
    if (data === '[DONE]') break;
    const event = parseReplyBody(data);
    switch (event.type) {
      case 'message_start':
        message = fieldsOf(event.message);
        break;
      case 'content_block_start': {
        const block = fieldsOf(event.content_block);
        blocks.set(event.index, block);
        content.push(block);
        reportText(block, onDelta);
        reportCall(block, '');
        break;
      }
      case 'content_block_delta': {
        const block = blocks.get(event.index);
        if (!block) throw unreadableReplyError('it continues a block that never began');
        appendDelta(block, fieldsOf(event.delta));
        reportText(fieldsOf(event.delta), onDelta);
        reportCall(block, stringOf(fieldsOf(event.delta).partial_json));
        break;
      }
      case 'message_delta': {
        // The counts are running totals, and each event repeats only some of them.
        const usage = { ...fieldsOf(message.usage), ...present(fieldsOf(event.usage)) };
        message = { ...message, ...present(fieldsOf(event.delta)), usage };
        break;
      }
      case 'message_stop':
        return { ...message, content: [...arrayOf(message.content), ...content.map(withInput)] };
    }
  }
  return undefined;
};

function reportText({ text, thinking }: Fields, onDelta: (delta: ModelDelta) => void): void {
  onDelta({ type: 'reasoning', text: stringOf(thinking) });
  onDelta({ type: 'text', text: stringOf(text) });
}

function appendDelta(block: Fields, { type: _, citation, ...pieces }: Fields): void {
  if (citation && Array.isArray(block.citations)) block.citations.push(citation);
  else if (citation) block.citations = [citation];
  for (const [field, piece] of Object.entries(pieces)) {
    if (typeof piece === 'string') block[field] = stringOf(block[field]) + piece;
  }
}

function withInput({ partial_json: args, ...block }: Fields): Fields {
  if (!args) return block;
  // A gateway may put the arguments in the block's start, and a placeholder after it.
  if (isPlaceholder(stringOf(args)) && Object.keys(fieldsOf(block.input)).length) return block;
  // A call's arguments stay as text, so that `read` can tell whether they are complete. Other blocks are sent
  // back to the API later, so their input is parsed.
  const input =
    block.type === 'tool_use' ? args : parseToolCall({ id: '', name: '', args, cutOff: false }).args;
  return { ...block, input };
}

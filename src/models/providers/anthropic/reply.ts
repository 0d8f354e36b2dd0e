import type { JsonObject } from '../../../agent/types/json.js';
import {
  arrayOf,
  countOf,
  type Fields,
  fieldsOf,
  nativeOf,
  stringOf,
} from '../../../agent/types/json-fields.js';
import type { AssistantPart, Citation } from '../../../agent/types/messages.js';
import type { RequestUsage } from '../../../agent/types/usage.js';
import type { WireReply } from '../../pipeline/adapter.js';
import { citation, cited } from '../../pipeline/citations.js';
import { unreadable } from '../../pipeline/failure.js';
import { checkOddStop } from '../../pipeline/stop-reasons.js';
import { finishOf, toolCall } from '../../pipeline/tool-call.js';

const STOPPED: ReadonlyMap<unknown, 'length' | 'content_filter'> = new Map([
  ['max_tokens', 'length'],
  ['model_context_window_exceeded', 'length'],
  ['refusal', 'content_filter'],
]);

const FINISHED = ['end_turn', 'stop_sequence', 'tool_use', 'pause_turn', 'compaction'];

export function read(message: Fields): WireReply {
  if (!Array.isArray(message.content)) throw unreadable('it has no content');
  const blocks = arrayOf(message.content);
  const stopped = STOPPED.get(message.stop_reason);
  const parts = blocks.flatMap((block) =>
    toParts(block, blocks, stopped !== undefined && block === blocks.at(-1)),
  );
  const { id } = fieldsOf(message.container);
  if (typeof id === 'string' && parts.some(({ type }) => type === 'native'))
    parts.push({ type: 'native', native: { type: 'container', id } });
  const explanation = stringOf(fieldsOf(message.stop_details).explanation);
  const usage = usageIn(message);
  const warnings = explanation ? [`The model refused: ${explanation}`] : [];
  // Servers that imitate this API may give no reason at all.
  const reason = stringOf(message.stop_reason);
  if (reason && !stopped && !FINISHED.includes(reason)) warnings.push(checkOddStop(reason, parts, usage));
  return {
    parts,
    finishReason: finishOf(parts, stopped),
    usage,
    model: stringOf(message.model) || undefined,
    responseId: stringOf(message.id) || undefined,
    warnings,
    paused: message.stop_reason === 'pause_turn',
  };
}

function toParts(block: Fields, blocks: Fields[], cutOff: boolean): AssistantPart[] {
  switch (block.type) {
    case 'text': {
      const citations = arrayOf(block.citations).length ? block.citations : undefined;
      const sources = cited(arrayOf(citations).map((each) => toCitation(each, blocks)));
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
          ...toolCall({ id: block.id, name: block.name, args, cutOff }),
          ...nativeOf({ caller, toolset_name: block.toolset_name }),
        },
      ];
    }
    default:
      return [{ type: 'native', native: block as JsonObject }];
  }
}

/** A fetched page is cited by its title, and its address is in the block that fetched it. */
function toCitation(source: Fields, blocks: Fields[]): Citation {
  const title = source.title ?? source.document_title;
  const pages = blocks
    .map(({ content }) => fieldsOf(content))
    .filter((page) => page.type === 'web_fetch_result' && fieldsOf(page.content).title === title);
  const url = source.url ?? (pages.length === 1 ? pages[0]?.url : undefined);
  return citation({ url, title, quote: source.cited_text });
}

export function usageIn(body: Fields): RequestUsage | undefined {
  const usage = fieldsOf(body.usage);
  if (countOf(usage.input_tokens) === undefined || countOf(usage.output_tokens) === undefined)
    return undefined;
  // Compacting and asking an advisor are billed, and are not in the totals.
  const apart = arrayOf(usage.iterations).filter(
    ({ type }) => type === 'compaction' || type === 'advisor_message',
  );
  const sum = (field: string) =>
    [usage, ...apart].reduce((total, each) => total + (countOf(each[field]) ?? 0), 0);
  const cacheReadTokens = sum('cache_read_input_tokens');
  const cacheWriteTokens = sum('cache_creation_input_tokens');
  return {
    inputTokens: sum('input_tokens') + cacheReadTokens + cacheWriteTokens,
    outputTokens: sum('output_tokens'),
    ...(cacheReadTokens && { cacheReadTokens }),
    ...(cacheWriteTokens && { cacheWriteTokens }),
  };
}

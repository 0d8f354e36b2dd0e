import type { JsonObject } from '../../agent/json.js';
import type { AssistantPart } from '../../agent/messages.js';
import type { RequestUsage } from '../../agent/usage.js';
import type { WireReply } from '../adapter.js';
import { unreadable } from '../failure.js';
import { countOf, type Fields, fieldsOf, listOf, nativeOf, stringOf } from '../fields.js';
import { finishOf, toolCall } from '../tool-call.js';

const STOPPED: ReadonlyMap<unknown, 'length' | 'content_filter'> = new Map([
  ['max_tokens', 'length'],
  ['model_context_window_exceeded', 'length'],
  ['refusal', 'content_filter'],
]);

export function read(message: Fields): WireReply {
  if (!Array.isArray(message.content)) throw unreadable('it has no content');
  const blocks = listOf(message.content);
  const stopped = STOPPED.get(message.stop_reason);
  const parts = blocks.flatMap((block) => toParts(block, stopped !== undefined && block === blocks.at(-1)));
  const explanation = stringOf(fieldsOf(message.stop_details).explanation);
  return {
    parts,
    finishReason: finishOf(parts, stopped),
    usage: readUsage(fieldsOf(message.usage)),
    model: stringOf(message.model) || undefined,
    responseId: stringOf(message.id) || undefined,
    warnings: explanation ? [`The model refused: ${explanation}`] : undefined,
    paused: message.stop_reason === 'pause_turn',
  };
}

function toParts(block: Fields, cutOff: boolean): AssistantPart[] {
  switch (block.type) {
    case 'text': {
      const citations = listOf(block.citations).length ? block.citations : undefined;
      return stringOf(block.text)
        ? [{ type: 'text', text: stringOf(block.text), ...nativeOf({ citations }) }]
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

function readUsage(usage: Fields): RequestUsage | undefined {
  const uncached = countOf(usage.input_tokens);
  const outputTokens = countOf(usage.output_tokens);
  if (uncached === undefined || outputTokens === undefined) return undefined;
  const cacheReadTokens = countOf(usage.cache_read_input_tokens) ?? 0;
  const cacheWriteTokens = countOf(usage.cache_creation_input_tokens) ?? 0;
  return {
    inputTokens: uncached + cacheReadTokens + cacheWriteTokens,
    outputTokens,
    ...(cacheReadTokens && { cacheReadTokens }),
    ...(cacheWriteTokens && { cacheWriteTokens }),
  };
}

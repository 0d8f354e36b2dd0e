import { ModelError } from '../../../agent/types/errors.js';
import { isObject, type JsonObject } from '../../../agent/types/json.js';
import { arrayOf, countOf, type Fields, fieldsOf, stringOf } from '../../../agent/types/json-fields.js';
import type { AssistantPart, Citation, FinishReason } from '../../../agent/types/messages.js';
import type { ModelReply } from '../../../agent/types/model.js';
import type { RequestUsage } from '../../../agent/types/usage.js';
import { citation } from '../../pipeline/citations.js';
import { checkOddStop } from '../../pipeline/stop-reasons.js';
import { finishOf, toolCall } from '../../pipeline/tool-call.js';
import type { Dialect, Warn } from './dialect.js';

// Providers' own finish reasons that their packages report as `other`.
const REFUSED = /safety|prohibited|recitation|blocklist|refusal|toxic|model_armor/i;
const OUT_OF_ROOM = /context_window|error_limit/i;
const BOTCHED = /malformed|unexpected_tool_call|too_many_tool_calls|timeout/i;

/** Reads what `doGenerate` returns. */
export function read(result: Fields, dialect: Dialect, warn: Warn): ModelReply {
  const usage = usageOf(fieldsOf(result.usage), dialect);
  const stopped = stopOf(result.finishReason, usage, warn);
  const content = arrayOf(result.content);
  const newest = content.findLast(({ type }) => type !== 'source');
  const parts = content.flatMap((item) =>
    toParts(item, item.unfinished === true || (stopped !== undefined && item === newest), warn),
  );

  const oddReason = stopped ? undefined : oddReasonOf(result.finishReason);
  if (oddReason) warn(checkOddStop(oddReason, parts, usage));

  const last = parts.findLast((part) => part.type === 'text');
  const sources = content.filter(({ type }) => type === 'source').map((source) => toCitation({ source }));
  if (!dialect.cite?.(parts, fieldsOf(result.providerMetadata)) && last && sources.length) {
    const unplaced = sources.filter(
      ({ url }) =>
        !url ||
        !parts.some((part) => part.type === 'text' && part.citations?.some((cited) => cited.url === url)),
    );
    if (unplaced.length) last.citations = [...(last.citations ?? []), ...unplaced];
  }

  for (const { message, feature, setting, details } of arrayOf(result.warnings)) {
    const what = stringOf(feature ?? setting) || 'part of the request';
    warn(stringOf(message) || `The provider does not fully support ${what}${details ? `: ${details}` : '.'}`);
  }
  const { id, modelId, body } = fieldsOf(result.response);
  return {
    parts,
    finishReason: finishOf(parts, stopped),
    usage,
    model: stringOf(modelId ?? fieldsOf(body).modelVersion) || undefined,
    responseId: stringOf(id) || undefined,
  };
}

/** Metadata goes back to a package as the `providerOptions` of the same part. */
function toParts(item: Fields, cutOff: boolean, warn: Warn): AssistantPart[] {
  const { type, providerMetadata: providerOptions, toolCallId, toolName } = item;
  const native = Object.keys(fieldsOf(providerOptions)).length ? { native: plain({ providerOptions }) } : {};
  const whole = (part: Fields): AssistantPart[] => [
    { type: 'native', native: plain({ part: { type, ...part, providerOptions } }) },
  ];
  const text = stringOf(item.text);
  switch (type) {
    case 'text': {
      const citations = arrayOf(item.citations).map(toCitation);
      return text ? [{ type, text, ...(citations.length && { citations }), ...native }] : [];
    }
    case 'reasoning':
      return text || native.native ? [{ type, text, ...native }] : [];
    case 'tool-call': {
      const call = toolCall({ id: toolCallId, name: toolName, args: item.input, cutOff });
      if (!item.providerExecuted) return [{ ...call, ...native }];
      return whole({ toolCallId, toolName, input: call.args, providerExecuted: true });
    }
    case 'tool-result': {
      const output = { type: item.isError ? 'error-json' : 'json', value: item.result };
      return item.preliminary ? [] : whole({ toolCallId, toolName, output });
    }
    case 'file':
    case 'reasoning-file': {
      const mediaType = stringOf(item.mediaType);
      const data = base64Of(item.data);
      if (!data)
        warn('A file that the model made was left out: the provider sent a link, and not its bytes.');
      else if (type === 'file') return [{ type, mediaType, data, ...native }];
      return data ? whole({ mediaType, data: { type: 'data', data } }) : [];
    }
    case 'custom':
      return whole({ kind: item.kind });
    default:
      return [];
  }
}

/** Packages leave `undefined` in their metadata, and a transcript is JSON. */
function plain(fields: Fields): JsonObject {
  return JSON.parse(JSON.stringify(fields));
}

function base64Of(data: unknown): string {
  if (data instanceof Uint8Array) return Buffer.from(data).toString('base64');
  if (isObject(data)) return base64Of(data.data);
  return stringOf(data).replaceAll('-', '+').replaceAll('_', '/');
}

function toCitation({ source, startIndex, endIndex, citedText }: Fields): Citation {
  const { url, title } = fieldsOf(source);
  return citation({ url, title, quote: citedText, start: startIndex, end: endIndex });
}

function stopOf(reason: unknown, usage: RequestUsage | undefined, warn: Warn): FinishReason | undefined {
  const { unified = reason, raw } = fieldsOf(reason);
  if (unified === 'stop' || unified === 'tool-calls') return undefined;
  const words = stringOf(raw) || stringOf(unified) || 'none';
  if (unified === 'length' || OUT_OF_ROOM.test(words)) return 'length';
  if (unified === 'error' || unified === 'interrupted' || BOTCHED.test(words))
    throw new ModelError(`gave up on its reply, with the reason ${words}.`, { retryable: true, usage });
  if (unified !== 'content-filter' && !REFUSED.test(words)) return undefined;
  warn(`The reply ended with the reason ${words}.`);
  return 'content_filter';
}

/** The provider's reason, when its package does not take it for a finished reply. A provider may give none. */
function oddReasonOf(reason: unknown): string | undefined {
  const { unified = reason, raw } = fieldsOf(reason);
  if (unified === 'stop' || unified === 'tool-calls') return undefined;
  // Version 2 of the contract has no raw reason, and says `other` for one that the package does not know.
  return stringOf(raw) || (reason === 'other' ? reason : undefined);
}

/** Version 2 of the contract has plain counts, and later ones have totals with their parts. */
function usageOf(usage: Fields, dialect: Dialect): RequestUsage | undefined {
  const input = fieldsOf(usage.inputTokens);
  const inputTokens = countOf(input.total ?? usage.inputTokens);
  const outputTokens = countOf(fieldsOf(usage.outputTokens).total ?? usage.outputTokens);
  if (inputTokens === undefined || outputTokens === undefined) return undefined;
  const cacheReadTokens = countOf(input.cacheRead ?? usage.cachedInputTokens);
  const cacheWriteTokens = countOf(input.cacheWrite);
  const counts = {
    inputTokens,
    outputTokens,
    ...(cacheReadTokens && { cacheReadTokens }),
    ...(cacheWriteTokens && { cacheWriteTokens }),
  };
  return dialect.recount?.(counts, fieldsOf(usage.raw)) ?? counts;
}

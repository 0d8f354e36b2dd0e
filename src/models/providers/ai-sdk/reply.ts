import { ModelError } from '../../../agent/types/errors.js';
import { isObject, type JsonObject } from '../../../agent/types/json.js';
import { arrayOf, countOf, type Fields, fieldsOf, stringOf } from '../../../agent/types/json-fields.js';
import type { AssistantPart, Citation, FinishReason } from '../../../agent/types/messages.js';
import type { ModelReply } from '../../../agent/types/model.js';
import type { RequestUsage } from '../../../agent/types/usage.js';
import type { WireDelta } from '../../pipeline/2-send/live-deltas.js';
import { replyCounter } from '../../pipeline/2-send/reply-limits.js';
import { isPlaceholder } from '../../pipeline/3-read/call-arguments.js';
import { parseCitation } from '../../pipeline/3-read/citations.js';
import { checkUnusualStop, finishReasonOf } from '../../pipeline/3-read/stop-reasons.js';
import { parseToolCall } from '../../pipeline/3-read/tool-calls.js';
import { unclosedStreamError } from '../../pipeline/4-recover/errors.js';
import type { Warn } from '../../pipeline/adapter.js';
import type { SdkDialect } from './dialect.js';
import { errorFromThrown } from './errors.js';

// Providers' own finish reasons that their packages report as `other`.
const FILTER_REASONS = /safety|prohibited|recitation|blocklist|refusal|toxic|model_armor/i;
const LENGTH_REASONS = /context_window|error_limit/i;
const ERROR_REASONS = /malformed|unexpected_tool_call|too_many_tool_calls|timeout/i;

/** Reads what `doGenerate` returns. */
export function readSdkResult(result: Fields, dialect: SdkDialect, warn: Warn): ModelReply {
  const usage = usageOf(fieldsOf(result.usage), dialect);
  const stopped = stopOf(result.finishReason, usage, warn);
  const content = arrayOf(result.content);
  const newest = content.findLast(({ type }) => type !== 'source');
  const parts = content.flatMap((item) =>
    toParts(item, item.unfinished === true || (stopped !== undefined && item === newest), warn),
  );

  const unusualReason = stopped ? undefined : unusualReasonOf(result.finishReason);
  if (unusualReason) warn(checkUnusualStop(unusualReason, parts, usage));

  const last = parts.findLast((part) => part.type === 'text');
  const sources = content.filter(({ type }) => type === 'source').map((source) => toCitation({ source }));
  if (!dialect.addCitations?.(parts, fieldsOf(result.providerMetadata)) && last && sources.length) {
    const citations = parts.flatMap((part) => (part.type === 'text' && part.citations) || []);
    const cited = new Set(citations.map(({ url }) => url));
    const unplaced = sources.filter(({ url }) => !url || !cited.has(url));
    if (unplaced.length) last.citations = [...(last.citations ?? []), ...unplaced];
  }

  for (const { message, feature, setting, details } of arrayOf(result.warnings)) {
    const what = stringOf(feature ?? setting) || 'part of the request';
    warn(stringOf(message) || `The provider does not fully support ${what}${details ? `: ${details}` : '.'}`);
  }
  const { id, modelId, body } = fieldsOf(result.response);
  return {
    parts,
    finishReason: finishReasonOf(parts, stopped),
    usage,
    model: stringOf(modelId ?? fieldsOf(body).modelVersion) || undefined,
    responseId: stringOf(id) || undefined,
  };
}

/**
 * A part's metadata is kept in `native`, because the package wants it back as that part's `providerOptions`.
 */
function toParts(item: Fields, cutOff: boolean, warn: Warn): AssistantPart[] {
  const { type, providerMetadata: providerOptions, toolCallId, toolName } = item;
  const native = Object.keys(fieldsOf(providerOptions)).length ? { native: toJson({ providerOptions }) } : {};
  const nativePart = (part: Fields): AssistantPart[] => [
    { type: 'native', native: toJson({ part: { type, ...part, providerOptions } }) },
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
      const call = parseToolCall({ id: toolCallId, name: toolName, args: item.input, cutOff });
      if (!item.providerExecuted) return [{ ...call, ...native }];
      return nativePart({ toolCallId, toolName, input: call.args, providerExecuted: true });
    }
    case 'tool-result': {
      const output = { type: item.isError ? 'error-json' : 'json', value: item.result };
      return item.preliminary ? [] : nativePart({ toolCallId, toolName, output });
    }
    case 'file':
    case 'reasoning-file': {
      const mediaType = stringOf(item.mediaType);
      const data = base64Of(item.data);
      if (!data)
        warn('A file that the model made was left out: the provider sent a link, and not its bytes.');
      else if (type === 'file') return [{ type, mediaType, data, ...native }];
      return data ? nativePart({ mediaType, data: { type: 'data', data } }) : [];
    }
    case 'custom':
      return nativePart({ kind: item.kind });
    default:
      return [];
  }
}

/** Packages leave `undefined` in their metadata, and a transcript is JSON. */
function toJson(fields: Fields): JsonObject {
  return JSON.parse(JSON.stringify(fields));
}

function base64Of(data: unknown): string {
  if (data instanceof Uint8Array) return Buffer.from(data).toString('base64');
  if (isObject(data)) return base64Of(data.data);
  return stringOf(data).replaceAll('-', '+').replaceAll('_', '/');
}

function toCitation({ source, startIndex, endIndex, citedText }: Fields): Citation {
  const { url, title } = fieldsOf(source);
  return parseCitation({ url, title, quote: citedText, start: startIndex, end: endIndex });
}

function stopOf(reason: unknown, usage: RequestUsage | undefined, warn: Warn): FinishReason | undefined {
  const { unified = reason, raw } = fieldsOf(reason);
  if (unified === 'stop' || unified === 'tool-calls') return undefined;
  const reasonText = stringOf(raw) || stringOf(unified) || 'none';
  if (unified === 'length' || LENGTH_REASONS.test(reasonText)) return 'length';
  if (unified === 'error' || unified === 'interrupted' || ERROR_REASONS.test(reasonText))
    throw new ModelError(`gave up on its reply, with the reason ${reasonText}.`, { retryable: true, usage });
  if (unified !== 'content-filter' && !FILTER_REASONS.test(reasonText)) return undefined;
  warn(`The reply ended with the reason ${reasonText}.`);
  return 'content_filter';
}

/**
 * Returns the provider's own finish reason, if it gave one and the package does not count it as a normal end.
 */
function unusualReasonOf(reason: unknown): string | undefined {
  const { unified = reason, raw } = fieldsOf(reason);
  if (unified === 'stop' || unified === 'tool-calls') return undefined;
  // Version 2 of the contract has no raw reason, and says `other` for one that the package does not know.
  return stringOf(raw) || (reason === 'other' ? reason : undefined);
}

/** Version 2 of the contract has plain counts, and later ones have totals with their parts. */
function usageOf(usage: Fields, dialect: SdkDialect): RequestUsage | undefined {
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
  return dialect.correctUsage?.(counts, fieldsOf(usage.raw)) ?? counts;
}

const WHOLE_PARTS: readonly unknown[] = ['tool-result', 'file', 'reasoning-file', 'source', 'custom'];

/** Turns the parts of `doStream` into what `doGenerate` returns. */
export async function assembleSdkStream(
  parts: AsyncIterable<Fields>,
  onDelta: (delta: WireDelta) => void,
): Promise<Fields> {
  const content: Fields[] = [];
  const open = new Map<string, Fields>();
  const indexes = new Map<Fields, number>();
  const response: Fields = {};
  let rawPieces: Fields[] = [];
  let warnings: unknown;
  let finish: Fields | undefined;

  // A block is added to the content when it starts, so the reply keeps the order in which it was written.
  const blockOf = (type: string, id: unknown, isNew = false): Fields => {
    const known = isNew ? undefined : open.get(`${type} ${id}`);
    const block = known ?? { type };
    if (!known) content.push(block);
    open.set(`${type} ${id}`, block);
    return block;
  };
  const reportCall = (call: Fields, text: string) => {
    if (call.providerExecuted) return;
    const index = indexes.get(call) ?? indexes.size;
    indexes.set(call, index);
    onDelta({
      type: 'tool-call',
      text,
      index,
      callId: stringOf(call.toolCallId),
      name: stringOf(call.toolName),
    });
  };

  // A model that the user made has a `fetch` of its own, so its reply can be measured only here. A raw chunk is
  // the source of other parts, and so is counted separately.
  const countParts = replyCounter('events');
  const countRawChunks = replyCounter('events');
  const countBytes = replyCounter('bytes');
  for await (const part of parts) {
    const { type, id, delta, ...rest } = part;
    (type === 'raw' ? countRawChunks : countParts)(1);
    countBytes(WHOLE_PARTS.includes(type) ? sizeOf(part) : stringOf(delta).length);
    const [, kind, phase] = /^(text|reasoning)-(start|delta|end)$/.exec(stringOf(type)) ?? [];
    if (kind === 'text' || kind === 'reasoning') {
      const block = blockOf(kind, id, phase === 'start');
      mergeInto(block, { ...rest, text: stringOf(block.text) + stringOf(delta) });
      if (stringOf(delta)) onDelta({ type: kind, text: stringOf(delta) });
    } else if (type === 'tool-input-start') {
      const call = blockOf('tool-call', id, true);
      mergeInto(call, { ...rest, toolCallId: takeProviderId(rawPieces, part) || id, unfinished: true });
      reportCall(call, '');
    } else if (type === 'tool-input-delta') {
      const call = blockOf('tool-call', id);
      mergeInto(call, { ...rest, input: stringOf(call.input) + stringOf(delta) });
      reportCall(call, stringOf(delta));
    } else if (type === 'tool-call') {
      const call = blockOf('tool-call', part.toolCallId);
      const streamed = stringOf(call.input);
      mergeInto(call, { ...rest, toolCallId: call.toolCallId ?? part.toolCallId, unfinished: false });
      if (!streamed) reportCall(call, stringOf(part.input));
      else if (typeof part.input === 'string' && isPlaceholder(part.input)) call.input = streamed;
      // The provider may use this id again.
      open.delete(`tool-call ${part.toolCallId}`);
    } else if (type === 'error') throw errorFromThrown(part.error, true, fieldsOf(response.body));
    else if (type === 'stream-start') warnings = part.warnings;
    else if (type === 'response-metadata') mergeInto(response, { id, ...rest });
    else if (type === 'raw') {
      response.body = part.rawValue;
      rawPieces = arrayOf(fieldsOf(arrayOf(fieldsOf(part.rawValue).choices)[0]?.delta).tool_calls);
    } else if (type === 'finish') {
      finish = rest;
      break;
    } else if (WHOLE_PARTS.includes(type)) content.push(part);
  }

  // A package invents a `finish` part when the body ends early. Such a part has no reason from the provider.
  const { unified = finish?.finishReason, raw } = fieldsOf(finish?.finishReason);
  const isMadeUp = unified === 'unknown' || (unified === 'other' && isObject(finish?.finishReason) && !raw);
  if (!finish || isMadeUp) throw unclosedStreamError();
  return { ...finish, content, warnings, response };
}

/** About how many bytes the strings and files in a part take. */
function sizeOf(value: unknown): number {
  if (typeof value === 'string' || value instanceof Uint8Array) return value.length;
  if (typeof value !== 'object' || value === null) return 1;
  return Object.values(value).reduce((sum: number, member) => sum + sizeOf(member), 1);
}

/**
 * Packages for Chat Completions replace an id that comes a second time, which would hide a repeated call.
 * This function finds the provider's id in the raw chunk that began the call, and removes the piece that had
 * the id.
 */
function takeProviderId(pieces: Fields[], { id, toolName }: Fields): string {
  const unchanged = pieces.findIndex((piece) => piece.id === id);
  const at =
    unchanged >= 0 ? unchanged : pieces.findIndex((piece) => fieldsOf(piece.function).name === toolName);
  return at < 0 ? '' : stringOf(pieces.splice(at, 1)[0]?.id);
}

/** A signature may come with any piece of a block, so metadata is merged and never replaced. */
function mergeInto(block: Fields, { providerMetadata, ...fields }: Fields): void {
  for (const [name, value] of Object.entries(fields)) if (value !== undefined) block[name] = value;
  for (const [provider, metadata] of Object.entries(fieldsOf(providerMetadata))) {
    const all = fieldsOf(block.providerMetadata);
    block.providerMetadata = { ...all, [provider]: { ...fieldsOf(all[provider]), ...fieldsOf(metadata) } };
  }
}

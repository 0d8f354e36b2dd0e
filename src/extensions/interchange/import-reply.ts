import { isObject, type Json, type JsonObject } from '../../agent/types/json.js';
import type {
  AssistantMessage,
  AssistantPart,
  FinishReason,
  ToolCallPart,
} from '../../agent/types/messages.js';
import type { RequestUsage } from '../../agent/types/usage.js';
import { importCitations } from './citations.js';
import { importFile, ORIGINAL_KEY } from './content.js';
import type { JsonLocation } from './json-location.js';
import { parseKeepingDigits } from './parse-keeping-digits.js';
import { importProvider, nativeFor, textsIn } from './provider-metadata.js';
import {
  type PydanticResponse,
  partExtrasSchema,
  type ResponsePart,
  replyExtrasSchema,
  responsePartSchema,
} from './schemas.js';
import { areSearches, importSearch, isBuiltin } from './searches.js';

const FINISH_REASONS: ReadonlyMap<unknown, FinishReason> = new Map([
  ['stop', 'stop'],
  ['length', 'length'],
  ['content_filter', 'content_filter'],
  ['tool_call', 'tool_calls'],
  ['tool_calls', 'tool_calls'],
]);

/** A call, and the id by which Pydantic AI's results refer to it. */
export interface OpenCall {
  call: ToolCallPart;
  knownAs: string | undefined;
}

export function importReply(
  response: PydanticResponse,
  location: JsonLocation,
): { message: AssistantMessage; calls: OpenCall[] } {
  const extras = location
    .at('metadata', 'perdure')
    .parse(replyExtrasSchema, response.metadata?.perdure ?? {});
  const given = response.parts.map((part, index) =>
    location.at('parts', index).parse(responsePartSchema, part),
  );
  const responseId = response.provider_response_id ?? response.vendor_id ?? undefined;
  // Older files name the provider only on the parts that it signed.
  const issuer =
    response.provider_name ?? given.find((part) => part.provider_name)?.provider_name ?? undefined;
  const provider = extras.provider ?? importProvider(issuer, responseId, given);
  const searches = areSearches(provider, given);

  const parts: AssistantPart[] = [];
  const calls: OpenCall[] = [];
  for (const [index, part] of given.entries()) {
    const at = location.at('parts', index);
    const partProvider = (part.provider_name ?? issuer) === issuer ? provider : undefined;
    const read = isBuiltin(part) && !searches ? undefined : importPart(part, partProvider, at);
    if (!read) {
      at.warn(`this ${part.part_kind} is kept for export, and no model is shown it`);
      parts.push({ type: 'native', native: { [ORIGINAL_KEY]: response.parts[index] ?? null } });
    }
    for (const made of read ?? []) {
      const restored = withExtras(made, part, at);
      if (part.signature && !restored.native)
        at.warn('its signature is left out, as Perdure cannot send it back to its provider');
      if (restored.type === 'tool-call' && part.part_kind === 'tool-call')
        calls.push({ call: restored, knownAs: part.tool_call_id || undefined });
      append(parts, restored);
    }
  }
  for (const { at, native } of extras.blocks) parts.splice(at, 0, { type: 'native', native });

  const details = response.provider_details ?? response.vendor_details;
  const finishReason = FINISH_REASONS.get(response.finish_reason ?? details?.finish_reason);
  const usage = importUsage(response.usage);
  const message: AssistantMessage = {
    role: 'assistant',
    parts,
    ...(provider && { provider }),
    ...(response.model_name && { model: response.model_name }),
    ...(responseId && { responseId }),
    ...(finishReason && { finishReason }),
    ...(usage && { usage }),
  };
  return { message, calls };
}

/**
 * Imports one part, whose signatures and ids are from `provider`. Returns undefined if Perdure has no such
 * kind of part.
 */
export function importPart(
  part: ResponsePart,
  provider: string | undefined,
  location: JsonLocation,
): AssistantPart[] | undefined {
  const withNative = (made: AssistantPart): AssistantPart[] => {
    const native = provider && nativeFor(provider, part, made);
    if (!native) return [made];
    if (made.type !== 'reasoning' || !native.content) return [{ ...made, native }];
    return [{ ...made, text: [...textsIn(native.summary), ...textsIn(native.content)].join('\n\n'), native }];
  };
  switch (part.part_kind) {
    case 'text': {
      const citations = part.citations?.length ? importCitations(part.content, part.citations) : undefined;
      return withNative({ type: 'text', text: part.content, ...(citations && { citations }) });
    }
    case 'thinking':
      return withNative({ type: 'reasoning', text: part.content });
    case 'file':
      return withNative(importFile(part.content, location));
    case 'tool-call': {
      const providerId = part.tool_call_id || undefined;
      const id = providerId ?? `call_${location.path.match(/\d+/g)?.join('_')}`;
      const args = importArgs(part.args, location.at('args'));
      return withNative({
        type: 'tool-call',
        id,
        name: part.tool_name,
        ...args,
        ...(providerId && { providerId }),
      });
    }
    case 'speech':
      return importSpeech(part, location);
    case 'compaction':
      return part.content ? [{ type: 'text', text: part.content }] : undefined;
    default: {
      const native = importSearch(provider, part);
      return native ? [{ type: 'native', native }] : [];
    }
  }
}

export function importSpeech(
  { transcript, audio }: Pick<Extract<ResponsePart, { part_kind: 'speech' }>, 'transcript' | 'audio'>,
  location: JsonLocation,
) {
  return [
    ...(transcript ? [{ type: 'text' as const, text: transcript }] : []),
    ...(audio ? [importFile(audio, location)] : []),
  ];
}

function importArgs(
  args: string | JsonObject | null | undefined,
  location: JsonLocation,
): { args: Json; malformedArgs?: string } {
  if (typeof args !== 'string') return { args: args ?? {} };
  try {
    return { args: args.trim() ? parseKeepingDigits(args, location) : {} };
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw error;
    return { args: {}, malformedArgs: args };
  }
}

function withExtras(
  made: AssistantPart,
  { provider_details }: ResponsePart,
  location: JsonLocation,
): AssistantPart {
  if (!isObject(provider_details?.perdure)) return made;
  const extras = location.at('provider_details', 'perdure').parse(partExtrasSchema, provider_details.perdure);
  const restored = Object.assign({ ...made }, extras);
  for (const [field, value] of Object.entries(extras))
    if (value === null) Reflect.deleteProperty(restored, field);
  return restored;
}

/**
 * Adds a part. Pydantic AI splits an OpenAI reasoning item into one part for each summary. Those parts are
 * joined here, since OpenAI needs the item whole.
 */
function append(parts: AssistantPart[], part: AssistantPart): void {
  const last = parts.at(-1);
  const id = part.native?.type === 'reasoning' && part.native.id;
  if (!id || part.type !== 'reasoning' || last?.type !== 'reasoning' || last.native?.id !== id) {
    parts.push(part);
    return;
  }
  const summary = [last.native.summary ?? [], part.native?.summary ?? []].flat();
  last.native = { ...part.native, ...last.native, summary };
  last.text = [last.text, part.text].filter(Boolean).join('\n\n');
}

/** Pydantic AI writes zeros when the provider reported no usage. */
function importUsage(usage: PydanticResponse['usage']): RequestUsage | undefined {
  const inputTokens = usage?.input_tokens ?? usage?.request_tokens ?? 0;
  const outputTokens = usage?.output_tokens ?? usage?.response_tokens ?? 0;
  if (!usage || inputTokens + outputTokens === 0) return undefined;
  return {
    inputTokens,
    outputTokens,
    ...(usage.cache_read_tokens && { cacheReadTokens: usage.cache_read_tokens }),
    ...(usage.cache_write_tokens && { cacheWriteTokens: usage.cache_write_tokens }),
    ...(usage.cost != null && { costUsd: usage.cost }),
  };
}

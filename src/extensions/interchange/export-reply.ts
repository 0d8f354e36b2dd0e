import { canonicalJson, isObject, type JsonObject } from '../../agent/types/json.js';
import type {
  AssistantMessage,
  AssistantPart,
  NativePart,
  ToolCallPart,
} from '../../agent/types/messages.js';
import { exportCitations } from './citations.js';
import { exportFile, ORIGINAL_KEY } from './content.js';
import { importPart } from './import-reply.js';
import { JsonLocation } from './json-location.js';
import { exportProvider, importProvider, metadataFor, textsIn } from './provider-metadata.js';
import { partExtrasSchema, type ResponsePart } from './schemas.js';
import { exportSearch } from './searches.js';

/** `idFor` gives the id under which a call is exported. */
export function exportReply(message: AssistantMessage, idFor: (call: ToolCallPart) => string): object {
  const { provider, model, responseId, finishReason, usage } = message;
  const provider_name = exportProvider(provider);
  const own = message.parts.filter(
    (part): part is NativePart => part.type === 'native' && !part.native[ORIGINAL_KEY],
  );
  const translatable = own.every(({ native }) => exportSearch(provider, native));
  // OpenAI refuses an item's id without the items that came with it.
  const withMetadata = translatable || provider !== 'openai';

  const blocks: { at: number; native: JsonObject }[] = [];
  const parts = message.parts.flatMap((part, at): object[] => {
    if (part.type !== 'native') {
      const metadata = withMetadata ? metadataFor(provider, part) : undefined;
      const written = {
        ...exportPart(part, idFor, withMetadata),
        ...metadata,
        ...(metadata && { provider_name }),
      };
      return [withExtras(written as ResponsePart, part, provider)];
    }
    const original = part.native[ORIGINAL_KEY];
    if (isObject(original)) return [original];
    const [first, ...rest] = (translatable && exportSearch(provider, part.native)) || [];
    if (first) return [withExtras(first, part, provider), ...rest];
    blocks.push({ at, native: part.native });
    return [];
  });

  const needsExtras = blocks.length > 0 || importProvider(provider_name, responseId, parts) !== provider;
  return {
    kind: 'response',
    parts,
    model_name: model,
    provider_name,
    provider_response_id: responseId,
    finish_reason: finishReason === 'tool_calls' ? 'tool_call' : finishReason,
    usage: usage && {
      input_tokens: Math.round(usage.inputTokens),
      output_tokens: Math.round(usage.outputTokens),
      cache_read_tokens: usage.cacheReadTokens,
      cache_write_tokens: usage.cacheWriteTokens,
      cost: usage.costUsd,
    },
    ...(needsExtras && { metadata: { perdure: { provider, blocks } } }),
  };
}

function exportPart(
  part: Exclude<AssistantPart, NativePart>,
  idFor: (call: ToolCallPart) => string,
  withMetadata: boolean,
): ResponsePart {
  switch (part.type) {
    case 'text':
      return {
        part_kind: 'text',
        content: part.text,
        citations: part.citations && exportCitations(part.text, part.citations),
      };
    case 'reasoning': {
      // OpenAI's raw reasoning is exported in the provider's metadata, so the content has only the summary.
      const split = withMetadata && part.native?.content && part.native.summary;
      return { part_kind: 'thinking', content: split ? textsIn(split).join('\n\n') : part.text };
    }
    case 'file':
      return { part_kind: 'file', content: exportFile(part) };
    case 'tool-call': {
      const args = part.malformedArgs ?? (isObject(part.args) ? part.args : JSON.stringify(part.args));
      return { part_kind: 'tool-call', tool_name: part.name, tool_call_id: idFor(part), args };
    }
  }
}

/**
 * Imports the exported part again, and adds to `provider_details.perdure` each field that would come back
 * changed.
 */
function withExtras(
  written: ResponsePart,
  original: AssistantPart,
  provider: string | undefined,
): ResponsePart {
  const [reimported = {}] = importPart(written, provider, new JsonLocation(() => undefined)) ?? [];
  const differing = Object.keys(partExtrasSchema.shape).flatMap((field) => {
    const wanted: unknown = Reflect.get(original, field);
    return canonicalJson(wanted) === canonicalJson(Reflect.get(reimported, field))
      ? []
      : [[field, wanted ?? null]];
  });
  if (differing.length === 0) return written;
  return {
    ...written,
    provider_details: { ...written.provider_details, perdure: Object.fromEntries(differing) },
  };
}

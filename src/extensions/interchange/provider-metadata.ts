/**
 * Converts a provider's signatures and item ids. Pydantic AI has them as fields of a part, and Perdure has
 * them in the part's `native`.
 */
import { isObject, type Json, type JsonObject } from '../../agent/types/json.js';
import type { AssistantPart } from '../../agent/types/messages.js';

export interface ProviderMetadata {
  id?: string | null;
  signature?: string | null;
  provider_details?: Record<string, Json | undefined> | null;
}

type Native = Record<string, Json | undefined>;

interface Translation {
  toNative(metadata: ProviderMetadata, part: AssistantPart): Native | undefined;
  fromNative(native: JsonObject): ProviderMetadata;
}

const REDACTED = 'redacted_thinking';
const REASONING_FIELDS: readonly unknown[] = ['reasoning', 'reasoning_content'];

const textIn = (value: Json | undefined) => (typeof value === 'string' ? value : undefined);
const fieldsIn = (value: Json | undefined): JsonObject => (isObject(value) ? value : {});
const listIn = (value: Json | undefined): Json[] => (Array.isArray(value) ? value : []);

export function textsIn(blocks: Json | undefined): string[] {
  return listIn(blocks).map((block) => textIn(fieldsIn(block).text) ?? '');
}

const anthropic: Translation = {
  toNative({ id, signature }, { type }) {
    if (type !== 'reasoning' || !signature) return undefined;
    return id === REDACTED ? { type: REDACTED, data: signature } : { signature };
  },
  fromNative: ({ type, data, signature }) =>
    type === REDACTED ? { id: REDACTED, signature: textIn(data) } : { signature: textIn(signature) },
};

const responses: Translation = {
  toNative({ id, signature, provider_details: details }, part) {
    if (part.type === 'text') return { id, phase: details?.phase };
    if (part.type === 'tool-call') return { id, namespace: details?.namespace };
    if (part.type !== 'reasoning' || !id) return undefined;
    const content = listIn(details?.raw_content).map((text) => ({ type: 'reasoning_text', text }));
    const summary = part.text ? [{ type: 'summary_text', text: part.text }] : [];
    return {
      type: 'reasoning',
      id,
      summary,
      ...(content.length > 0 && { content }),
      encrypted_content: signature,
    };
  },
  fromNative: ({ id, encrypted_content, phase, namespace, content }) => ({
    id: textIn(id),
    signature: textIn(encrypted_content),
    provider_details: { phase, namespace, raw_content: content ? textsIn(content) : undefined },
  }),
};

/** The id says which field of the message held the reasoning. */
const chat: Translation = {
  toNative: ({ id }, { type }) =>
    type === 'reasoning' && REASONING_FIELDS.includes(id) ? { field: id } : undefined,
  fromNative: ({ field }) => ({ id: textIn(field) }),
};

const google = (namespace: string): Translation => ({
  toNative({ signature, provider_details: details }) {
    const thoughtSignature = details?.thought_signature ?? signature;
    return thoughtSignature ? { providerOptions: { [namespace]: { thoughtSignature } } } : undefined;
  },
  fromNative: ({ providerOptions }) => ({
    provider_details: { thought_signature: fieldsIn(fieldsIn(providerOptions)[namespace]).thoughtSignature },
  }),
});

const bedrock: Translation = {
  toNative({ id, signature }): Native | undefined {
    if (!signature) return undefined;
    // Pydantic AI keeps the bytes that Bedrock's JSON has in base64.
    const redactedContent = Buffer.from(signature).toString('base64');
    return { providerOptions: { bedrock: id === 'redacted_content' ? { redactedContent } : { signature } } };
  },
  fromNative({ providerOptions }) {
    const { signature, redactedContent } = fieldsIn(fieldsIn(providerOptions).bedrock);
    if (typeof redactedContent !== 'string') return { signature: textIn(signature) };
    return { id: 'redacted_content', signature: Buffer.from(redactedContent, 'base64').toString() };
  },
};

const TRANSLATIONS: ReadonlyMap<unknown, Translation> = new Map([
  ['anthropic', anthropic],
  ['openai', responses],
  ['google', google('google')],
  ['google-cloud', google('vertex')],
  ['bedrock', bedrock],
]);

export function nativeFor(
  provider: string | undefined,
  metadata: ProviderMetadata,
  part: AssistantPart,
): JsonObject | undefined {
  return presentFields((TRANSLATIONS.get(provider) ?? chat).toNative(metadata, part));
}

export function metadataFor(provider: string | undefined, part: AssistantPart): ProviderMetadata | undefined {
  if (!provider || !part.native) return undefined;
  const { id, signature, provider_details } = (TRANSLATIONS.get(provider) ?? chat).fromNative(part.native);
  // Only a thinking part has a field for a signature.
  return presentFields({
    id,
    signature: part.type === 'reasoning' ? signature : undefined,
    provider_details: presentFields(provider_details),
  });
}

/** Pydantic AI has one name for both of OpenAI's APIs, so their ids tell them apart. */
export function importProvider(
  name: string | undefined,
  responseId: string | undefined,
  parts: ProviderMetadata[],
) {
  const isChat = responseId?.startsWith('chatcmpl') || parts.some(({ id }) => REASONING_FIELDS.includes(id));
  if (name === 'openai' && isChat) return 'openai-chat';
  return name === 'google-gla' ? 'google' : name === 'google-vertex' ? 'google-cloud' : name;
}

export function exportProvider(provider: string | undefined): string | undefined {
  return provider === 'openai-chat' ? 'openai' : provider;
}

/** Returns the fields that have a value, or undefined if none has. */
export function presentFields(fields: Native | null | undefined): JsonObject | undefined {
  const entries = Object.entries(fields ?? {}).filter((entry): entry is [string, Json] => entry[1] != null);
  return entries.length > 0 ? Object.fromEntries(entries) : undefined;
}

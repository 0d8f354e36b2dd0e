import { type Fields, fieldsOf } from '../../../agent/types/json-fields.js';

// The AI SDK's provider contract, as far as it is the same in its versions 2, 3 and 4. It is written out
// here so that Perdure's types need no AI SDK package. Results are read field by field, and never cast.

export function isSdkModel(value: unknown, method: string): boolean {
  const { specificationVersion, provider, modelId, [method]: call } = fieldsOf(value);
  const isNamed = typeof provider === 'string' && typeof modelId === 'string';
  return isNamed && typeof call === 'function' && /^v[234]$/.test(String(specificationVersion));
}

/** A language model from an AI SDK provider package, such as `mistral('mistral-large-latest')`. */
export interface AiSdkLanguageModel {
  readonly specificationVersion: string;
  readonly provider: string;
  readonly modelId: string;
  doGenerate(options: never): PromiseLike<unknown>;
  doStream(options: never): PromiseLike<{ stream: ReadableStream<unknown> }>;
}

/** An embedding model from an AI SDK provider package, such as `mistral.embedding('mistral-embed')`. */
export interface AiSdkEmbeddingModel {
  readonly specificationVersion: string;
  readonly provider: string;
  readonly modelId: string;
  readonly maxEmbeddingsPerCall?: number | undefined | PromiseLike<number | undefined>;
  readonly supportsParallelCalls?: boolean | PromiseLike<boolean>;
  doEmbed(options: never): PromiseLike<unknown>;
}

export type SdkPart = Fields & { type: string };

export interface SdkMessage {
  role: 'user' | 'assistant' | 'tool';
  content: SdkPart[];
}

export type SdkTool =
  | { type: 'function'; name: string; description?: string; inputSchema: Fields; strict?: boolean }
  | { type: 'provider' | 'provider-defined'; id: string; name: string; args: Fields };

/** The options of `doGenerate` and `doStream`, with the prompt's system messages kept apart. */
export interface SdkCall {
  system: { role: 'system'; content: string; providerOptions?: Fields }[];
  messages: SdkMessage[];
  tools: SdkTool[];
  toolChoice?: { type: 'required' };
  responseFormat?: { type: 'json'; schema?: Fields; name?: string; description?: string };
  maxOutputTokens?: number;
  temperature?: number;
  topP?: number;
  stopSequences?: string[];
  seed?: number;
  reasoning?: string;
  providerOptions: Record<string, Fields>;
}

import type { JsonObject, JsonSchema } from './json.js';
import type { AssistantPart, FinishReason, Message } from './messages.js';
import type { Policy } from './policies.js';
import type { RequestUsage } from './usage.js';

export interface ModelSettings {
  maxTokens?: number;
  temperature?: number;
  topP?: number;
  stopSequences?: string[];
  parallelToolCalls?: boolean;
  seed?: number;
  /**
   * How much the model reasons: `true` for the model's default, `false` for none, an effort level, or a token budget.
   */
  thinking?: boolean | 'minimal' | 'low' | 'medium' | 'high' | 'max' | { budgetTokens: number };
  /**
   * Prompt caching, for providers that need cache markers. It is on unless this is false. `'1h'` caches for an hour.
   */
  cache?: boolean | '1h';
  /** Whether the reply is streamed. Runs stream unless this is false. */
  stream?: boolean;
  /** Fields added to the request body as they are, by provider: `{ anthropic: { thinking: … } }`. */
  providerOptions?: Record<string, JsonObject>;
}

/** Merges settings, so that later layers override earlier ones. Each provider's options are merged field by field. */
export function mergeSettings(...layers: (ModelSettings | undefined)[]): ModelSettings {
  const merged: ModelSettings = Object.assign({}, ...layers);
  const providerOptions: Record<string, JsonObject> = {};
  for (const [name, fields] of layers.flatMap((layer) => Object.entries(layer?.providerOptions ?? {}))) {
    providerOptions[name] = { ...providerOptions[name], ...fields };
  }
  return merged.providerOptions ? { ...merged, providerOptions } : merged;
}

/** A tool as a model sees it. */
export interface ToolSpec {
  name: string;
  description?: string;
  parameters: JsonSchema;
  /** Whether the provider must enforce the schema. By default it does so if the schema allows that. */
  strict?: boolean;
  /** Marks a tool through which the model gives the run's output. */
  output?: boolean;
}

export interface ModelRequest {
  /** Computed for this request, and not part of the transcript. */
  instructions?: string;
  /** System messages come first, and each call is followed by exactly one result. */
  messages: readonly Message[];
  tools: readonly ToolSpec[];
  /** `required` means that the reply must call a tool. */
  toolChoice: 'auto' | 'required';
  /** The format that the reply's text must have. Absent when any text is allowed. */
  format?: ReplyFormat;
  providerTools?: readonly ProviderTool[];
  settings: ModelSettings;
}

export type ReplyFormat =
  | { type: 'json' }
  | { type: 'json-schema'; name: string; description?: string; schema: JsonSchema; strict?: boolean };

/** A piece of a reply that is still being written. */
export type ModelDelta =
  | { type: 'text' | 'reasoning'; text: string }
  /** A piece of a call's arguments. `index` is the same for all pieces of one call. */
  | { type: 'tool-call'; text: string; index: number; name: string };

/** The ways in which a model can be asked for a structured output. */
export interface OutputSupport {
  /** The model honours `toolChoice: 'required'`. True by default. */
  forcedTool?: boolean;
  /** The model honours a `json-schema` format, even in a request that has tools. */
  nativeOutput?: boolean;
  /** The model honours a `json` format, even in a request that has tools. */
  jsonMode?: boolean;
}

export interface ModelRequestOptions {
  signal: AbortSignal;
  /** The run's step, if the request comes from a run. */
  step?: number;
  /** How long a streamed reply may be silent. */
  idleTimeoutMs: number;
  onDelta(delta: ModelDelta): void;
  /**
   * @internal
   * Whether nobody needs the next deltas at once, so that the stream may be read in larger pieces.
   */
  mayReadSlowly?(): boolean;
}

export interface ModelReply {
  parts: AssistantPart[];
  finishReason: FinishReason;
  /** Absent when the provider reported no usage. */
  usage?: RequestUsage;
  /** The model that answered, when the provider names it. */
  model?: string;
  responseId?: string;
  /** What was changed or left out so that the provider would accept the request. */
  warnings?: string[];
}

/** What a model charges, in US dollars for a million tokens. */
export interface ModelPrice {
  input: number;
  output: number;
  /** For input that is read from the provider's cache. The same as `input` when left out. */
  cacheRead?: number;
  /** For input that is written to the provider's cache. The same as `input` when left out. */
  cacheWrite?: number;
}

/** Anything that can answer a request. `request` makes one attempt, and throws `ModelError` if the attempt fails. */
export interface Model {
  readonly provider: string;
  readonly name: string;
  readonly policy?: Policy;
  /** Used in place of the price list, for replies that do not state their own cost. */
  readonly price?: ModelPrice;
  supports?(settings: ModelSettings): OutputSupport;
  request(request: ModelRequest, options: ModelRequestOptions): Promise<ModelReply>;
  /**
   * Loads what a request needs, which may take seconds the first time.
   * @internal
   */
  load?(): Promise<unknown>;
}

/** A model, its id such as `'openai:gpt-6.1-sol'`, or an alias such as `'fast'`. */
export type ModelRef = string | Model;

/** A tool that the provider defines. The provider also runs it, within the model request, except for `memory`. */
export type ProviderTool = (
  | {
      type: 'web_search';
      allowedDomains?: string[];
      blockedDomains?: string[];
      maxUses?: number;
      location?: { city?: string; region?: string; country?: string; timezone?: string };
    }
  | { type: 'web_fetch'; allowedDomains?: string[]; blockedDomains?: string[]; maxUses?: number }
  | { type: 'code_execution' }
  | { type: 'image_generation' }
  /** The agent's own tool named `memory` carries out the commands that the model was trained on. */
  | { type: 'memory' }
  /** An MCP server that the provider calls directly. Its calls cannot be made to wait for approval. */
  | { type: 'mcp'; name: string; url: string; authorization?: string; allowedTools?: string[] }
) & {
  /** Fields added to the tool's definition as they are, by provider. */
  providerOptions?: Record<string, JsonObject>;
};

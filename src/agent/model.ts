import type { JsonObject, JsonSchema } from './json.js';
import type { AssistantPart, FinishReason, Message } from './messages.js';
import type { Policy } from './policy.js';
import type { RequestUsage } from './usage.js';

export interface ModelSettings {
  maxTokens?: number;
  temperature?: number;
  topP?: number;
  stopSequences?: string[];
  parallelToolCalls?: boolean;
  /** Whether the reply is streamed. Runs stream unless this is false. */
  stream?: boolean;
  /** Fields added to the request body as they are, by provider: `{ anthropic: { thinking: … } }`. */
  providerOptions?: Record<string, JsonObject>;
}

/** A tool as a model sees it. */
export interface ToolSpec {
  name: string;
  description?: string;
  parameters: JsonSchema;
  /** Whether the provider must enforce the schema. Left out, it does so when the schema allows. */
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
  settings: ModelSettings;
}

/** A piece of a reply that is still being written. */
export interface ModelDelta {
  type: 'text' | 'reasoning';
  text: string;
}

export interface ModelRequestOptions {
  signal: AbortSignal;
  /** The step of the run that asks, when a run does. */
  step?: number;
  /** How long a streamed reply may be silent. */
  idleTimeoutMs: number;
  onDelta(delta: ModelDelta): void;
}

export interface ModelReply {
  parts: AssistantPart[];
  finishReason: FinishReason;
  /** Left out when the provider reported none. */
  usage?: RequestUsage;
  /** The model that answered, when the provider names it. */
  model?: string;
  responseId?: string;
  /** What was changed or left out so that the provider would accept the request. */
  warnings?: string[];
}

/** Anything that can answer a request. It makes one attempt, and throws `ModelError` when that fails. */
export interface Model {
  readonly provider: string;
  readonly name: string;
  readonly policy?: Policy;
  request(request: ModelRequest, options: ModelRequestOptions): Promise<ModelReply>;
}

/** A model, or its id: `'openai:gpt-5'`. */
export type ModelRef = string | Model;

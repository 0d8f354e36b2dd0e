import type { Fields } from '../../agent/types/json-fields.js';
import type { ModelReply, ModelRequest, ProviderTool } from '../../agent/types/model.js';
import type { RequestUsage } from '../../agent/types/usage.js';
import type { StrictRules } from '../../schema/providers/strict.js';
import type { WireTool } from '../../schema/providers/wire-tool.js';
import type { Effort, FullProfile } from '../catalog/profile.js';
import type { ModelConnection } from '../connection.js';
import type { ChatDialect } from '../providers/openai-chat/dialects.js';
import type { WireMessage } from './1-prepare/transcript.js';
import type { WireDelta } from './2-send/live-deltas.js';

/** The model that a request is for. */
export interface ModelTarget {
  /** The prefix of the model's id. */
  provider: string;
  name: string;
  profile: FullProfile;
  /** Only Chat Completions has dialects. */
  dialect: ChatDialect;
  connection: ModelConnection;
}

export type Warn = (message: string) => void;

/**
 * A request as `prepare` hands it to an adapter. It has no empty message, no other provider's data, no
 * ill-formed text and nothing that the model does not support.
 */
export interface WireRequest extends Pick<ModelRequest, 'toolChoice' | 'settings'> {
  system: string[];
  instructions: string | undefined;
  messages: WireMessage[];
  tools: WireTool[];
  providerTools: readonly ProviderTool[];
  format: WireFormat | undefined;
  thinking: ThinkingPlan;
  /** The marker that ends the cached part of the prompt, for a model that needs such markers. */
  cacheMarker: { type: 'ephemeral'; ttl?: '1h' } | undefined;
  stream: boolean;
}

export interface WireReply extends ModelReply {
  /** The provider paused in the middle of the reply. It continues when it is sent the reply so far. */
  paused?: boolean;
}

export interface ApiRules extends FormatRules {
  callId: RegExp;
  /** What the names of a tool's top-level properties must look like. */
  propertyName?: RegExp;
  /** The kinds of file that the API can carry, whatever a profile says. */
  files: FullProfile['files'];
}

/** Translates to and from one provider API. Only `send` touches the network. */
export interface Adapter {
  rules(target: ModelTarget): ApiRules;
  /**
   * Builds the request's body. The field with the transcript comes last, so each body extends the one before.
   */
  build(request: WireRequest, target: ModelTarget, warn: Warn): object;
  /** Sends the body through `fetch`, which handles aborts, timeouts and HTTP errors. */
  send(body: Fields, connection: ModelConnection, fetch: typeof globalThis.fetch): Promise<Response>;
  /**
   * Turns a stream's events into the body of an unstreamed reply. Returns undefined if no closing event came.
   */
  assemble(
    events: AsyncIterable<string>,
    onDelta: (delta: WireDelta) => void,
    model: string,
  ): Promise<Fields | undefined>;
  /** Parses the body of a complete reply. */
  read(body: Fields): WireReply;
  /** The usage that a body or one event reports. */
  usageIn(body: Fields): RequestUsage | undefined;
}

/**
 * Options for a provider's SDK. The timeout is the longest that a timer allows, so only the caller's signal
 * ends a request.
 */
export const SDK_OPTIONS = { maxRetries: 0, timeout: 2 ** 31 - 1, logLevel: 'off' } as const;

export type WireFormat =
  | { type: 'json' }
  | { type: 'json-schema'; name: string; description: string | undefined; schema: Fields; strict: boolean };

export interface FormatRules {
  strict: StrictRules;
  /** Whether the API takes only a schema that it can enforce. */
  onlyStrict: boolean;
}

/** The thinking settings of one request, in a form that its model accepts. */
export interface ThinkingPlan {
  on: boolean;
  /**
   * Whether the request states this plan. If not, the model's default or the caller's `providerOptions`
   * apply.
   */
  explicit: boolean;
  effort?: Effort;
  budget?: number;
}

import type { Fields } from '../../agent/types/json-fields.js';
import type { ModelReply, ModelRequest, ProviderTool } from '../../agent/types/model.js';
import type { RequestUsage } from '../../agent/types/usage.js';
import type { StrictRules } from '../../schema/providers/strict.js';
import type { WireTool } from '../../schema/providers/wire-tool.js';
import type { Effort, Profile } from '../catalog/profile.js';
import type { Connection } from '../connection.js';
import type { ChatDialect } from '../providers/openai-chat/dialects.js';
import type { WireMessage } from './1-prepare/transcript.js';
import type { WireDelta } from './2-send/live-deltas.js';

/** The model that a request is for. */
export interface ModelTarget {
  /** The prefix of the model's id. */
  provider: string;
  name: string;
  profile: Profile;
  /** Only Chat Completions has dialects. */
  dialect: ChatDialect;
  connection: Connection;
}

export type Warn = (message: string) => void;

/** A request after the work that all APIs share: nothing in it is empty, foreign, ill-formed or unsupported. */
export interface WireRequest extends Pick<ModelRequest, 'toolChoice' | 'settings'> {
  system: string[];
  instructions: string | undefined;
  messages: WireMessage[];
  tools: WireTool[];
  providerTools: readonly ProviderTool[];
  format: WireFormat | undefined;
  thinking: ThinkingPlan;
  /** What marks a point up to which the prompt is cached, where that must be marked. */
  cacheMarker: { type: 'ephemeral'; ttl?: '1h' } | undefined;
  stream: boolean;
}

export interface WireReply extends ModelReply {
  /** The provider stopped midway, and goes on when it is sent the reply so far. */
  paused?: boolean;
}

export interface ApiRules extends FormatRules {
  callId: RegExp;
  /** What the names of a tool's top-level properties must look like. */
  propertyName?: RegExp;
  /** The kinds of file that the API can carry, whatever a profile says. */
  files: Profile['files'];
}

/** One wire API. Only `send` touches the network. */
export interface Adapter {
  rules(target: ModelTarget): ApiRules;
  /** The field that holds the transcript comes last, so that each body extends the one before. */
  build(request: WireRequest, target: ModelTarget, warn: Warn): object;
  send(body: Fields, connection: Connection, fetch: typeof globalThis.fetch): Promise<Response>;
  /** Turns a stream's events into the body of an unstreamed reply, or undefined if it was never closed. */
  assemble(
    events: AsyncIterable<string>,
    onDelta: (delta: WireDelta) => void,
    model: string,
  ): Promise<Fields | undefined>;
  read(body: Fields): WireReply;
  /** The usage that a body or one event reports. */
  usageIn(body: Fields): RequestUsage | undefined;
}

/** The timeout is the longest that a timer can run: the caller's signal ends a request, never the SDK. */
export const SDK_OPTIONS = { maxRetries: 0, timeout: 2 ** 31 - 1, logLevel: 'off' } as const;

export type WireFormat =
  | { type: 'json' }
  | { type: 'json-schema'; name: string; description: string | undefined; schema: Fields; strict: boolean };

export interface FormatRules {
  strict: StrictRules;
  /** Whether the API takes only a schema that it can enforce. */
  onlyStrict: boolean;
}

/** How one request thinks, in terms that its model takes. */
export interface ThinkingPlan {
  on: boolean;
  /** False when the request must say nothing of it: the default stands, or the caller's own fields do. */
  explicit: boolean;
  effort?: Effort;
  budget?: number;
}

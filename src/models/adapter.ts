import type { ModelDelta, ModelReply, ModelRequest } from '../agent/model.js';
import type { Connection } from './connection.js';
import type { Fields } from './fields.js';
import type { SchemaRules, WireTool } from './schema/tools.js';
import type { WireMessage } from './transcript.js';

/** The model that a request is for. */
export interface Target {
  /** The prefix of the model's id. */
  provider: string;
  name: string;
  connection: Connection;
}

export type Warn = (message: string) => void;

/** A request after the work that all APIs share: nothing in it is empty, foreign or ill-formed. */
export interface WireRequest extends Pick<ModelRequest, 'toolChoice' | 'settings'> {
  system: string[];
  instructions: string | undefined;
  messages: WireMessage[];
  tools: WireTool[];
  /** The caller's own fields for this provider. They are added to the body after it is built. */
  extra: Fields;
  stream: boolean;
}

export interface WireReply extends ModelReply {
  /** The provider stopped midway, and goes on when it is sent the reply so far. */
  paused?: boolean;
}

/** One wire API. Only `send` touches the network. */
export interface Adapter {
  rules(target: Target): { callId: RegExp; schemas: SchemaRules };
  /** The field that holds the transcript comes last, so that each body extends the one before. */
  build(request: WireRequest, target: Target, warn: Warn): object;
  send(body: object, connection: Connection, fetch: typeof globalThis.fetch): Promise<Response>;
  /** Turns a stream's events into the body of an unstreamed reply, or undefined if it was never closed. */
  assemble(events: AsyncIterable<string>, onDelta: (delta: ModelDelta) => void): Promise<Fields | undefined>;
  read(body: Fields): WireReply;
}

/** The timeout is the longest that a timer can run: the caller's signal ends a request, never the SDK. */
export const SDK_OPTIONS = { maxRetries: 0, timeout: 2 ** 31 - 1, logLevel: 'off' } as const;

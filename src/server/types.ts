import type { Awaitable } from '../agent/define/context.js';
import type { Json } from '../agent/types/json.js';
import type { MemoryScope } from '../agent/types/memory.js';
import type { Duration } from '../agent/types/policies.js';
import type { Wait } from '../agent/types/waits.js';
import type { Client, RunSummary } from '../client/types.js';

/** `view` reads. `run` also starts, messages, cancels and forks runs. `approve` also decides waits. */
export type Role = 'view' | 'run' | 'approve';

/** The user or service that has made a request. */
export interface Caller {
  /** The name that is recorded with the caller's runs and decisions. */
  name: string;
  roles: readonly Role[];
  /** Restricts the caller to the runs whose label `tenant` has this value. */
  tenant?: string;
}

/** A bearer token, or its SHA-256 in hex, and the caller that it stands for. */
export type Token = Caller & ({ token: string } | { sha256: string });

/** An action for `authorize` to check. The caller's role and tenant already allow it. */
export type AccessRequest = { caller: Caller; action: Role } & (
  | { kind: 'agent'; agent: string }
  /** For a sub-agent, `run` is the root of its tree. `wait` is set when the action is a decision. */
  | { kind: 'run'; run: RunSummary; wait?: Wait }
  | { kind: 'memory'; scope: MemoryScope }
);

export interface ServerLimits {
  /** The largest request body. 32 MiB by default. */
  bodyBytes?: number;
  /** How many streams and long polls may be open at once. 2,000 by default. */
  streams?: number;
  /** How many streams and long polls one caller may have open at once. 500 by default. */
  streamsPerCaller?: number;
  /** A stream is closed after this long, so that its reader is authenticated again. One hour by default. */
  streamDuration?: Duration;
  /** A stream is cut off when its reader has taken nothing of what is ready for this long. One minute by default. */
  streamStall?: Duration;
  /**
   * The total size of the events that are being sent to readers. Beyond it, the readers that have taken nothing for
   * longest are cut off. 256 MiB by default.
   */
  streamBytes?: number;
}

export interface HandlerOptions {
  /** The client that the handler uses. The handler does not close it. */
  client: Client;
  tokens?: readonly Token[];
  /**
   * Identifies a caller when no token matches. Return nothing to reject the request. It must not read the
   * body.
   */
  authenticate?(request: Request): Awaitable<Caller | null | undefined>;
  /**
   * Lets in every request that addresses `localhost`, instead of `tokens` and `authenticate`. The server must
   * listen on loopback alone.
   */
  local?: boolean;
  /** Narrows what roles and tenants allow. The action is denied unless this returns exactly `true`. */
  authorize?(request: AccessRequest): Awaitable<boolean>;
  /** Makes a new run's context, in place of the context that the caller sent. */
  context?(start: { caller: Caller; agent: string; given: Json | undefined }): Awaitable<unknown>;
  /** The path that the handler is mounted under, such as `/agents`. */
  basePath?: string;
  /** The handler's URL as callers see it, including the base path. Set this when a proxy changes the URL. */
  publicUrl?: string;
  /** The origins of other sites whose pages may call the handler, such as `https://app.example.com`. */
  origins?: readonly string[];
  /** Whether to serve the console. It is on by default. */
  console?: boolean;
  /** The namespace's page in Temporal's UI, such as `http://localhost:8233/namespaces/default`. */
  temporalUi?: string;
  limits?: ServerLimits;
  /** Whether to collect metrics, and serve them at `/metrics` to callers who have no tenant. It is off by default. */
  metrics?: boolean;
  /** Abort this signal when your app begins to shut down. `/readyz` then answers 503, and other routes still work. */
  shutdownSignal?: AbortSignal;
  /**
   * Receives the errors whose details are hidden from callers. By default they are written to standard error.
   */
  onError?(error: unknown, request: Request): void;
}

export type Handler = (request: Request) => Promise<Response>;

import type { Awaitable } from '../agent/define/context.js';
import type { Json } from '../agent/types/json.js';
import type { MemoryScope } from '../agent/types/memory.js';
import type { Duration } from '../agent/types/policies.js';
import type { Wait } from '../agent/types/waits.js';
import type { Client, RunSummary } from '../client/types.js';

/** `view` reads. `run` also starts, messages, cancels and forks runs. `approve` also decides waits. */
export type Role = 'view' | 'run' | 'approve';

/** Whoever has made a request. */
export interface Caller {
  /** Goes on record with the caller's runs and decisions. */
  name: string;
  roles: readonly Role[];
  /** Confines the caller to the runs that have this as their label `tenant`. */
  tenant?: string;
}

/** A bearer token, or its SHA-256 in hex, and the caller that it stands for. */
export type Token = Caller & ({ token: string } | { sha256: string });

/** Something that a caller's role and tenant allow, put to `authorize`. */
export type AccessRequest = { caller: Caller; action: Role } & (
  | { kind: 'agent'; agent: string }
  /** For a sub-agent, `run` is the one at the root. `wait` is set for a decision. */
  | { kind: 'run'; run: RunSummary; wait?: Wait }
  | { kind: 'memory'; scope: MemoryScope }
);

export interface ServerLimits {
  /** 32 MiB by default. */
  bodyBytes?: number;
  /** Streams and long polls that are open at once. 2,000 by default. */
  streams?: number;
  /** 500 by default. */
  streamsPerCaller?: number;
  /** A stream is closed after this long, so that its reader is authenticated again. One hour by default. */
  streamDuration?: Duration;
}

export interface HandlerOptions {
  /** The handler does not close it. */
  client: Client;
  tokens?: readonly Token[];
  /** Asked when no token fits. Return nothing to refuse the request. It must not read the body. */
  authenticate?(request: Request): Awaitable<Caller | null | undefined>;
  /** In place of the two above: lets in whoever addresses `localhost`. The server must listen on loopback alone. */
  local?: boolean;
  /** Narrows what roles and tenants allow. Only `true` permits. */
  authorize?(request: AccessRequest): Awaitable<boolean>;
  /** Makes a new run's context, in place of the one that its caller has given. */
  context?(start: { caller: Caller; agent: string; given: Json | undefined }): Awaitable<unknown>;
  /** The path that it is mounted under, such as `/agents`. */
  basePath?: string;
  /** Its address as callers see it, with the base path, where a proxy changes that. */
  publicUrl?: string;
  /** Other sites whose pages may call it, such as `https://app.example.com`. */
  origins?: readonly string[];
  /** Whether to serve the console. It is on by default. */
  console?: boolean;
  /** The namespace's page in Temporal's UI, such as `http://localhost:8233/namespaces/default`. */
  temporalUi?: string;
  limits?: ServerLimits;
  /** Told of failures whose details callers are not given. By default they are written to standard error. */
  onError?(error: unknown, request: Request): void;
}

export type Handler = (request: Request) => Promise<Response>;

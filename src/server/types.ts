import type { Awaitable } from '../agent/define/context.js';
import type { Json } from '../agent/types/json.js';
import type { MemoryScope } from '../agent/types/memory.js';
import type { Duration } from '../agent/types/policies.js';
import type { Wait } from '../agent/types/waits.js';
import type { Client, RunSummary } from '../client/types.js';

/**
 * Every role reads, and `view` does nothing else.
 *
 * - `start` starts runs, and messages and cancels those that the caller has started.
 * - `run` does that to any run. It also forks and retries runs, overrides an agent's settings, and writes memory.
 * - `approve` decides waits.
 * - `operate` compensates runs, and manages tenants' budgets.
 */
export type Role = 'view' | 'start' | 'run' | 'approve' | 'operate';

/** What a caller is about to change. `write` is a change to memory. */
export type Operation =
  'start' | 'send' | 'cancel' | 'interrupt' | 'finish' | 'fork' | 'retry' | 'compensate' | 'decide' | 'write';

/** A caller's answer to a wait. */
export type CallerAnswer = (
  | { approved: true; args?: Json; always?: boolean }
  | { approved: false }
  | { value: Json }
  | { abort: true }
) & { note?: string };

/** The user or service that has made a request. */
export interface Caller {
  /** The name that is recorded with the caller's runs and decisions. */
  name: string;
  roles: readonly Role[];
  /** The groups that the caller is in, for rules that say who may approve. */
  groups?: readonly string[];
  /** Restricts the caller to the runs whose label `tenant` has this value. */
  tenant?: string;
}

/** A bearer token, or its SHA-256 in hex, and the caller that it stands for. */
export type Token = Caller & ({ token: string } | { sha256: string });

/** An action for `authorize` to check. The caller's role and tenant already allow it. */
export type AccessRequest = {
  caller: Caller;
  /** The sort of access. It is `run` for every change but a decision, whichever role allows that change. */
  action: 'view' | 'run' | 'approve';
  /** Set whenever `action` is not `view`. */
  operation?: Operation;
} & (
  | { kind: 'agent'; agent: string }
  /** For a sub-agent, `run` is the root of its tree. `wait` and `decision` are set for the operation `decide`. */
  | { kind: 'run'; run: RunSummary; wait?: Wait; decision?: CallerAnswer }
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

/** A place where people decide waits without the server's credentials, such as Slack or a signed link. */
export interface Channel {
  readonly kind: 'channel';
  readonly name: string;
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
  /** The channels whose requests the handler answers too. */
  channels?: readonly Channel[];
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

import type { Transport } from '@modelcontextprotocol/client';

/** A transport whose `close` can be called again, never rejects, and resolves when nothing is left. */
export interface Link extends Transport {
  /** Restates a failure with what only the transport knows, such as a process's last words. */
  explain?(fault: Fault): Fault;
}

export interface LinkEvents {
  /** The server's tools may have changed. */
  changed(): void;
  /** The link is of no use for new requests. Those under way may still be answered. */
  lost(): void;
}

interface Traits {
  retryable?: boolean;
  unsent?: boolean;
  status?: number;
  code?: number;
}

/** Why an exchange failed. The message completes "The server …". */
export class Fault extends Error {
  readonly retryable: boolean;
  /** True only when the server certainly did not act on the request. */
  readonly unsent: boolean;
  /** The HTTP status, if that is how the server refused. */
  readonly status: number | undefined;
  /** The JSON-RPC error code, if that is how the server refused. */
  readonly code: number | undefined;

  constructor(message: string, { retryable = true, unsent = false, status, code }: Traits = {}) {
    super(message);
    this.retryable = retryable;
    this.unsent = unsent;
    this.status = status;
    this.code = code;
  }
}

import type { Transport } from '@modelcontextprotocol/client';
import type { McpFailure } from '../failure.js';

/**
 * An SDK transport with a stricter `close`: it may be called twice, never rejects, and resolves once every
 * process and socket has been released.
 */
export interface McpTransport extends Transport {
  /** Adds to a failure what only the transport knows, such as the end of a process's stderr. */
  explain?(failure: McpFailure): McpFailure;
}

export interface TransportEvents {
  /** The server's tools may have changed. */
  changed(): void;
  /** The transport can take no new requests. Requests in flight may still be answered. */
  lost(): void;
}

import type { Transport } from '@modelcontextprotocol/client';
import type { McpFailure } from '../failure.js';

/** A transport whose `close` can be called again, never rejects, and resolves when nothing is left. */
export interface McpTransport extends Transport {
  /** Restates a failure with what only the transport knows, such as a process's last words. */
  explain?(fault: McpFailure): McpFailure;
}

export interface TransportEvents {
  /** The server's tools may have changed. */
  changed(): void;
  /** The link is of no use for new requests. Those under way may still be answered. */
  lost(): void;
}

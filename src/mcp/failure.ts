import type { Challenge } from '../agent/types/oauth.js';

interface FailureDetails {
  retryable?: boolean;
  unsent?: boolean;
  status?: number;
  code?: number;
  challenge?: Challenge;
}

/** Why a request to an MCP server failed. The message completes the sentence "The server …". */
export class McpFailure extends Error {
  readonly retryable: boolean;
  /** True only when the server certainly did not act on the request. */
  readonly unsent: boolean;
  /** The HTTP status, if the server rejected the request with one. */
  readonly status: number | undefined;
  /** The JSON-RPC error code, if the server answered with an error. */
  readonly code: number | undefined;
  /** Set if the server has refused a user's token, or asked for one. */
  readonly challenge: Challenge | undefined;

  constructor(
    message: string,
    { retryable = true, unsent = false, status, code, challenge }: FailureDetails = {},
  ) {
    super(message);
    this.retryable = retryable;
    this.unsent = unsent;
    this.status = status;
    this.code = code;
    this.challenge = challenge;
  }
}

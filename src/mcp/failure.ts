interface FailureDetails {
  retryable?: boolean;
  unsent?: boolean;
  status?: number;
  code?: number;
}

/** Why an exchange failed. The message completes "The server …". */
export class McpFailure extends Error {
  readonly retryable: boolean;
  /** True only when the server certainly did not act on the request. */
  readonly unsent: boolean;
  /** The HTTP status, if that is how the server refused. */
  readonly status: number | undefined;
  /** The JSON-RPC error code, if that is how the server refused. */
  readonly code: number | undefined;

  constructor(message: string, { retryable = true, unsent = false, status, code }: FailureDetails = {}) {
    super(message);
    this.retryable = retryable;
    this.unsent = unsent;
    this.status = status;
    this.code = code;
  }
}

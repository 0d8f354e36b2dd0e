import { type ErrorCode, PerdureError } from '../agent/types/errors.js';

/** An error response. The caller sees its status, code, message and headers. */
export class HttpError extends Error {
  readonly status: number;
  readonly code: string;
  readonly headers: Record<string, string>;

  constructor(status: number, code: string, message: string, headers: Record<string, string> = {}) {
    super(message);
    this.status = status;
    this.code = code;
    this.headers = headers;
  }

  toJSON(): { error: { code: string; message: string } } {
    return { error: { code: this.code, message: this.message } };
  }

  toResponse(): Response {
    return Response.json(this, { status: this.status, headers: this.headers });
  }
}

export const badRequest = (message: string) => new HttpError(400, 'invalid_input', message);
export const forbidden = (message: string) => new HttpError(403, 'forbidden', message);
export const notFound = (message: string) => new HttpError(404, 'not_found', message);

const STATUSES: Partial<Record<ErrorCode, number>> = {
  invalid_input: 400,
  invalid_definition: 400,
  unserializable: 400,
  unknown_agent: 404,
  unknown_run: 404,
  run_conflict: 409,
  run_ended: 409,
  run_lost: 409,
};

/**
 * Converts any error to a response. An error that the caller did not cause may name hosts or paths, so its
 * details go to `report` and not to the caller.
 */
export function toHttpError(error: unknown, report: (error: unknown) => void): HttpError {
  if (error instanceof HttpError) return error;
  const code = error instanceof PerdureError ? error.code : 'internal';
  const status = STATUSES[code];
  if (status) return new HttpError(status, code, (error as Error).message);
  report(error);
  if (code !== 'store_unavailable' && code !== 'temporal_unavailable')
    return new HttpError(500, 'internal', "The request failed. The server's log has the cause.");
  const what = code === 'store_unavailable' ? 'The store' : 'Temporal';
  // The client's own message may name hosts, so only the ids of a request in doubt are passed on.
  const { name, runId, messageId } = error as Error & { runId?: string; messageId?: string };
  const subject = messageId === undefined ? `run "${runId}"` : `message "${messageId}" to run "${runId}"`;
  const advice =
    name === 'UnconfirmedError'
      ? `The request for ${subject} may have taken effect. It is safe to repeat it with that id.`
      : 'Try again.';
  return new HttpError(503, code, `${what} cannot be reached. ${advice}`, { 'retry-after': '2' });
}

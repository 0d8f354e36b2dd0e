import {
  AuthorizationServerMismatchError,
  InsufficientScopeError,
  isJSONRPCErrorResponse,
  type JSONRPCMessage,
  OAuthClientFlowError,
  OAuthError,
  SdkHttpError,
  SseError,
  UnauthorizedError,
} from '@modelcontextprotocol/client';
import { messageOf } from '../../agent/types/errors.js';
import { PROXY_UNREACHED } from '../../proxy/scope.js';
import { McpFailure } from '../failure.js';

const RETRYABLE_STATUSES = [408, 409, 429];
const NEVER_CONNECTED = ['ECONNREFUSED', 'ENOTFOUND', 'EAI_AGAIN', 'UND_ERR_CONNECT_TIMEOUT'];
const RETRYABLE_OAUTH_ERRORS: string[] = ['server_error', 'temporarily_unavailable', 'too_many_requests'];

/** Classifies an error that one of the SDK's HTTP transports threw. */
export function failureFromHttpError(error: unknown, inSession: boolean): McpFailure {
  if (error instanceof McpFailure) return error;
  if (error instanceof InsufficientScopeError) return failureFromStatus(403, '', inSession);
  if (error instanceof UnauthorizedError) return failureFromStatus(401, '', inSession);
  if (error instanceof OAuthError || error instanceof OAuthClientFlowError) return tokenFailure(error);
  if (error instanceof SseError && error.code) return failureFromStatus(error.code, '', false);
  if (error instanceof SdkHttpError)
    return failureFromStatus(error.status, String(error.data.text ?? ''), inSession);
  const cause = (error as { cause?: NodeJS.ErrnoException } | undefined)?.cause;
  if (cause?.code === PROXY_UNREACHED)
    return new McpFailure(`could not be reached: ${cause.message}`, { unsent: true });
  if (NEVER_CONNECTED.includes(cause?.code ?? '')) {
    return new McpFailure(`could not be reached (${cause?.code})`, { unsent: true });
  }
  // The parser's message is left out. It quotes the start of the body, and may cut a secret so that redaction
  // misses it.
  if (error instanceof SyntaxError) return new McpFailure('answered with something that is not JSON');
  return new McpFailure(`gave no usable answer: ${messageOf(cause ?? error)}`);
}

export function failureFromStatus(status: number, body: string, inSession: boolean): McpFailure {
  // The protocol prescribes 404 for a session that has ended, but many servers answer 400.
  if (inSession && (status === 404 || (status === 400 && /session|not initialized/i.test(body)))) {
    return new McpFailure(`no longer knows the session (HTTP ${status})`, { unsent: true });
  }
  // The body of a 401 or 403 is left out, because it often quotes part of the key.
  if (status === 401 || status === 403) {
    const details = { retryable: false, unsent: true, status };
    return new McpFailure(
      `refused access (HTTP ${status}). Check the credentials in headers or auth`,
      details,
    );
  }
  const retryable = status >= 500 || RETRYABLE_STATUSES.includes(status);
  return new McpFailure(`answered HTTP ${status}${body.trim() && `: ${body.trim()}`}`, { retryable, status });
}

/**
 * Finds the JSON-RPC error in a 404. From revision 2026-07-28, that is how a server answers an unknown
 * method.
 */
export function jsonRpcErrorIn(error: unknown, request: JSONRPCMessage): JSONRPCMessage | undefined {
  if (!(error instanceof SdkHttpError && error.status === 404 && 'id' in request)) return undefined;
  try {
    const body: unknown = JSON.parse(String(error.data.text));
    return isJSONRPCErrorResponse(body) && body.id === request.id ? body : undefined;
  } catch {
    return undefined;
  }
}

/**
 * The request counts as unsent, because a token is fetched only after the server has rejected the request.
 */
function tokenFailure(error: OAuthError | OAuthClientFlowError): McpFailure {
  const retryable = error instanceof OAuthError && RETRYABLE_OAUTH_ERRORS.includes(error.code);
  const why =
    error instanceof AuthorizationServerMismatchError
      ? 'its authorization server is not auth.issuer'
      : error instanceof OAuthError
        ? `its authorization server answered ${error.code}`
        : error.message;
  return new McpFailure(`needs an access token, but ${why}`, { retryable, unsent: true });
}

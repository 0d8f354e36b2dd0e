import { ModelError } from '../../../agent/types/errors.js';
import { isObject } from '../../../agent/types/json.js';
import { type Fields, fieldsOf, stringOf } from '../../../agent/types/json-fields.js';
import type { AssistantPart } from '../../../agent/types/messages.js';
import type { RequestUsage } from '../../../agent/types/usage.js';
import { parseToolCall } from '../3-read/tool-calls.js';
import { isContextOverflow, isQuotaExhausted } from './limit-errors.js';

// Turns a provider's errors into `ModelError`s, and decides which are retryable. Each message continues a
// sentence that starts with the model's id. A message may quote a secret until `attempt` has redacted it.

/**
 * The HTTP status that an error's code or type stands for, when the error arrives in a reply with status 200.
 */
const STATUS_BY_CODE: readonly [RegExp, number][] = [
  [/overloaded/, 529],
  [/rate_limit|too_many_requests|insufficient_quota/, 429],
  [/authentication|invalid_api_key/, 401],
  [/billing/, 402],
  [/permission/, 403],
  [/not_found/, 404],
  [/request_too_large/, 413],
  [/invalid_|context_length|exceed_context|content_filter|_policy|image_/, 400],
  [/service_unavailable/, 503],
  [/server_error|api_error/, 500],
];

export function httpError(status: number, headers: Headers, text: string): ModelError {
  const body = parseLeniently(text);
  const errorText = errorTextOf(body) || text.trim() || 'no reason was given';
  return classifyError(
    `failed with status ${status}: ${errorText}`,
    errorIn(body),
    status,
    retryAfter(headers),
  );
}

export function withUsage(error: ModelError, usage: RequestUsage | undefined): ModelError {
  if (!usage) return error;
  if (error instanceof RejectedReplyError)
    return new RejectedReplyError(error.message, { ...error, usage }, error.parts);
  return new ModelError(error.message, { ...error, usage, transportFault: error.transportFault });
}

function classifyError(message: string, error: Fields, status?: number, retryAfterMs?: number): ModelError {
  const codes = codesOf(error);
  const parts = rejectedParts(error);
  if (parts) return new RejectedReplyError(message, { status }, parts);
  const text = `${codes} ${message}`;
  if (isQuotaExhausted(error, text))
    return new ModelError(message, { status: status ?? 429, retryable: false, retryAfterMs });
  if (isContextOverflow(status, text))
    return new ModelError(message, { status, code: 'context_too_long', retryable: false });
  const retryable = status === undefined || status >= 500 || [408, 409, 429].includes(status);
  return new ModelError(message, { status, retryable, retryAfterMs });
}

/** Classifies an error that arrived in place of a reply, or in the middle of a stream. */
export function errorFromBody(body: Fields): ModelError {
  const error = errorIn(body);
  const codes = codesOf(error);
  const status =
    [error.status_code, error.status, error.code].map(Number).find((code) => code >= 400 && code <= 599) ??
    STATUS_BY_CODE.find(([pattern]) => pattern.test(codes))?.[1];
  return classifyError(
    `reported an error: ${errorTextOf(body) || JSON.stringify(body.error ?? body)}`,
    error,
    status,
  );
}

export function unreadableReplyError(what: string): ModelError {
  return new ModelError(`sent a reply that cannot be read: ${what}`, {
    retryable: true,
    transportFault: 'unreadable_reply',
  });
}

export function unclosedStreamError(): ModelError {
  return new ModelError('ended its stream without a closing event.', {
    retryable: true,
    transportFault: 'unclosed_stream',
  });
}

/** Parses a reply, or one event of a stream. Throws if the text is an error. */
export function parseReplyBody(text: string): Fields {
  const body = parseLeniently(text);
  if (!isObject(body)) throw unreadableReplyError(text.trim() || 'it is empty');
  if (body.error || body.type === 'error' || body.object === 'error') throw errorFromBody(body);
  return body;
}

export function parseLeniently(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

export function errorIn(body: unknown): Fields {
  const fields = fieldsOf(Array.isArray(body) ? body[0] : body);
  if (typeof fields.error === 'string') return { ...fields, message: fields.message ?? fields.error };
  return isObject(fields.error) ? fields.error : fields;
}

function errorTextOf(body: unknown): string {
  const { message, detail, metadata } = errorIn(body);
  // A gateway puts the upstream provider's message in `metadata.raw`.
  return [message ?? detail, fieldsOf(metadata).raw].map(stringOf).filter(Boolean).join(': ');
}

function codesOf({ code, type, details }: Fields): string {
  return [code, type, fieldsOf(details).error_code].map(stringOf).join(' ');
}

function retryAfter(headers: Headers): number | undefined {
  const amount = (text: string) => (/^\d+(\.\d+)?$/.test(text) ? Number(text) : Number.NaN);
  const after = headers.get('retry-after') ?? '';
  // Date.parse finds a date in nearly anything, such as "-1".
  const date = /[a-z]{3}/i.test(after) ? Date.parse(after) : Number.NaN;
  const millis = [amount(headers.get('retry-after-ms') ?? ''), amount(after) * 1000, date - Date.now()].find(
    Number.isFinite,
  );
  return millis === undefined ? undefined : Math.max(0, Math.ceil(millis));
}

/**
 * A reply that the provider itself rejected. Groq checks each reply against the tools and the format, and
 * answers with status 400 if the model made a mistake.
 */
export class RejectedReplyError extends ModelError {
  /** What the model wrote, in the form in which another provider would have returned it. */
  readonly parts: AssistantPart[];

  constructor(message: string, options: { status?: number; usage?: RequestUsage }, parts: AssistantPart[]) {
    super(message, { status: options.status, usage: options.usage, retryable: false });
    this.parts = parts;
  }
}

/** Recovers what the model wrote from such an error. Returns undefined for any other error. */
function rejectedParts({ code, message, failed_generation }: Fields): AssistantPart[] | undefined {
  if (!/^(tool_use|json_validate|output_parse)_failed$/.test(stringOf(code))) return undefined;
  const text = stringOf(failed_generation);
  const isAnswer = code === 'json_validate_failed' || /did not call a tool/.test(stringOf(message));
  if (isAnswer) return text ? [{ type: 'text', text }] : [];

  const whole = parseToolCall({ id: '', name: '', args: text, cutOff: false }).args;
  const calls = [whole].flat().map(fieldsOf);
  if (calls.length && calls.every(({ name }) => stringOf(name))) {
    return calls.map(({ name, arguments: args, parameters }) => {
      const call = parseToolCall({ id: '', name, args: args ?? parameters, cutOff: false });
      return isObject(call.args) ? call : { ...call, args: {}, malformedArgs: text };
    });
  }
  const name = /(?:"name"\s*:\s*"|<function=)([\w.-]+)/.exec(text)?.[1];
  // A broken call must not be taken for an answer. If it has no name, the reply is left empty, which also
  // leads to a correction.
  return name ? [{ type: 'tool-call', id: '', name, args: {}, malformedArgs: text }] : [];
}

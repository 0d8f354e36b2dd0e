import { setTimeout as sleep } from 'node:timers/promises';
import { ModelError, messageOf } from '../../../agent/types/errors.js';
import { arrayOf, type Fields, fieldsOf, stringOf } from '../../../agent/types/json-fields.js';
import { clip, redact } from '../../../agent/types/text.js';
import { encodedFormsOf } from '../../connection.js';
import { errorFromBody, errorIn, httpError, unreadableReplyError } from '../../pipeline/4-recover/errors.js';

// These messages continue a sentence that starts with the model's id. They may quote a secret until
// `toPublicError` has redacted them.

const NETWORK = /^(ECONN|ENOTFOUND|EAI_|ETIMEDOUT|EPIPE|E(NET|HOST)UNREACH|UND_ERR)/;

/** Bedrock names an error in the middle of a stream, and gives it no status. */
const STATUS_BY_EXCEPTION: Record<string, number> = {
  throttlingException: 429,
  validationException: 400,
  internalServerException: 500,
  serviceUnavailableException: 503,
};

/** Classifies a response whose status was not a success. */
export function errorFromResponse(status: number, headers: Headers, text: string): ModelError {
  const error = httpError(status, headers, text);
  // Google puts the delay in the body.
  const delay = /"retryDelay":\s*"([\d.]+)s"/.exec(text)?.[1];
  // Bedrock's 424 is a fault in the model behind it.
  const isModelFault = status === 424;
  return new ModelError(error.message, {
    status,
    code: error.code,
    retryable: error.retryable || isModelFault,
    retryAfterMs: error.retryAfterMs ?? (delay ? Math.ceil(Number(delay) * 1000) : undefined),
  });
}

/**
 * Classifies whatever a provider package threw or streamed. An error with no known cause is retryable only
 * once the provider has `answered`. Before that, the error means that the package rejected the request.
 */
export function errorFromThrown(error: unknown, answered: boolean, chunk: Fields = {}): ModelError {
  if (error instanceof ModelError) return error;
  const fields = fieldsOf(error);
  const chain = causesOf(fields);
  const known = chain.find((cause) => cause instanceof ModelError);
  if (known instanceof ModelError) return known;

  // A package passes on a stream's error as the provider wrote it, either directly or in `data`.
  const providerBody = fieldsOf(fields.data ?? (error instanceof Error ? undefined : error));
  const inner = errorIn(providerBody.response ?? providerBody);
  const details = {
    type: fields.type,
    code: fields.code,
    ...inner,
    message: stringOf(inner.message) || messageOf(error),
  };

  const status = [
    fields.statusCode,
    fields.status,
    fields.code,
    STATUS_BY_EXCEPTION[Object.keys(chunk)[0] ?? ''],
  ].find((code): code is number => typeof code === 'number' && code >= 300 && code <= 599);
  if (status) {
    const headers = arrayOf([fields.responseHeaders]).flatMap(Object.entries);
    const body = stringOf(fields.responseBody) || JSON.stringify({ error: details });
    return errorFromResponse(
      status,
      new Headers(headers.filter(([name]) => /^retry-after/i.test(name))),
      body,
    );
  }
  if (chain.some(({ code }) => NETWORK.test(stringOf(code))) || fields.message === 'fetch failed')
    return connectionError(error);
  const isUnreadable = typeof fields.statusCode === 'number';
  if (answered && !isUnreadable && (fields.data || !(error instanceof Error)))
    return errorFromBody({ error: details });
  if (isUnreadable) return unreadableReplyError(messageOf(error));
  const retryable = answered || fields.isRetryable === true;
  const what = retryable ? 'failed' : 'could not be asked';
  return new ModelError(`${what}: ${messageOf(error)}`, { retryable });
}

export function connectionError(error: unknown): ModelError {
  const { message, code } = causesOf(fieldsOf(error)).at(-1) ?? {};
  return new ModelError(`failed on its connection: ${messageOf(message || code || error)}`, {
    retryable: true,
    transportFault: 'connection',
  });
}

function causesOf(error: Fields, depth = 8): Fields[] {
  return error.cause instanceof Error && depth
    ? [error, ...causesOf(fieldsOf(error.cause), depth - 1)]
    : [error];
}

const MAX_MESSAGE_BYTES = 2000;
const HEADERS_DEADLINE_MS = 500;
const SECRET_NAME = /key|token|secret|password|authorization/i;

/** The values among headers or variables whose names mark them as secret. */
export function secretsIn(entries: Iterable<[string, unknown]>): string[] {
  return [...entries].filter(([name]) => SECRET_NAME.test(name)).map(([, value]) => stringOf(value).trim());
}

/**
 * Guesses the keys of a model that the user made. The contract does not expose keys, but packages take them
 * from the environment, or by convention keep them in `config.headers`.
 */
export async function guessSecrets(model: object): Promise<string[]> {
  const { headers } = fieldsOf(fieldsOf(model).config);
  const read = async (): Promise<unknown> => (typeof headers === 'function' ? headers() : headers);
  const sent = await Promise.race([read().catch(() => ({})), sleep(HEADERS_DEADLINE_MS, {}, { ref: false })]);
  return secretsIn([...Object.entries(fieldsOf(sent)), ...Object.entries(process.env)]);
}

/** Redacts before clipping, since clipping could leave half a secret. */
export function redactAndClip(text: string, secrets: readonly string[]): string {
  const redacted = redact(text, encodedFormsOf(secrets));
  return clip(redacted.replace(/\bBearer [\w.~+/=-]{16,}/g, 'Bearer [redacted]'), MAX_MESSAGE_BYTES);
}

/** Makes the error that a caller sees. It names the model, and has no secret and no cause. */
export function toPublicError(id: string, error: ModelError, secrets: readonly string[]): ModelError {
  return new ModelError(`Model "${id}" ${redactAndClip(error.message, secrets)}`, error);
}

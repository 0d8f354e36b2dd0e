import { setTimeout as sleep } from 'node:timers/promises';
import { ModelError } from '../../../agent/types/errors.js';
import { fieldsOf, stringOf } from '../../../agent/types/json-fields.js';
import { clip, redact } from '../../../agent/types/text.js';
import { spellingsOf } from '../../connection.js';

const MAX_MESSAGE_BYTES = 2000;
const HEADERS_DEADLINE_MS = 500;
const SECRET_NAME = /key|token|secret|password|authorization/i;

/** The values among headers or variables whose names mark them as secret. */
export function secretsIn(entries: Iterable<[string, unknown]>): string[] {
  return [...entries].filter(([name]) => SECRET_NAME.test(name)).map(([, value]) => stringOf(value).trim());
}

/**
 * The keys that a model made by its user may hold. The contract does not show them, but packages take
 * them from the environment, or by convention keep them in `config.headers`.
 */
export async function guessSecrets(model: object): Promise<string[]> {
  const { headers } = fieldsOf(fieldsOf(model).config);
  const read = async (): Promise<unknown> => (typeof headers === 'function' ? headers() : headers);
  const sent = await Promise.race([read().catch(() => ({})), sleep(HEADERS_DEADLINE_MS, {}, { ref: false })]);
  return secretsIn([...Object.entries(fieldsOf(sent)), ...Object.entries(process.env)]);
}

/** Redacting comes first, since a cut could leave half a secret. */
export function safe(text: string, secrets: readonly string[]): string {
  const redacted = redact(text, spellingsOf(secrets));
  return clip(redacted.replace(/\bBearer [\w.~+/=-]{16,}/g, 'Bearer [redacted]'), MAX_MESSAGE_BYTES);
}

/** The error as a caller gets it: naming the model, with no secret and no cause. */
export function reported(id: string, error: ModelError, secrets: readonly string[]): ModelError {
  return new ModelError(`Model "${id}" ${safe(error.message, secrets)}`, error);
}

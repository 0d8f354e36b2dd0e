import type { z } from 'zod';
import { PerdureError } from '../../agent/types/errors.js';

type Warn = (message: string) => void;

/**
 * A position in the JSON that is being imported, such as `[2].parts[0]`. Every warning and error names its
 * position.
 */
export class JsonLocation {
  readonly path: string;
  readonly #warn: Warn;

  constructor(warn: Warn, path = '') {
    this.#warn = warn;
    this.path = path;
  }

  at(...keys: PropertyKey[]): JsonLocation {
    const steps = keys.map((key) => (typeof key === 'number' ? `[${key}]` : `.${String(key)}`));
    return new JsonLocation(this.#warn, this.path + steps.join(''));
  }

  warn(what: string): void {
    this.#warn(`Pydantic AI messages${this.#where()}: ${what}.`);
  }

  error(why: string): PerdureError {
    return new PerdureError(
      'invalid_input',
      `The Pydantic AI messages cannot be read${this.#where()}: ${why}.`,
    );
  }

  parse<T>(schema: z.ZodType<T>, value: unknown): T {
    const result = schema.safeParse(value);
    if (result.success) return result.data;
    const [issue] = result.error.issues;
    throw this.at(...(issue?.path ?? [])).error(issue?.message ?? 'it is not valid');
  }

  #where(): string {
    return this.path && ` at ${this.path}`;
  }
}

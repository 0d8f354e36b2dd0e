import type { z } from 'zod';
import { PerdureError } from '../../agent/types/errors.js';

export type Warn = (message: string) => void;

/** A position in the JSON that is being imported, such as `[2].parts[0]`, which every complaint names. */
export class Place {
  readonly path: string;
  readonly #warn: Warn;

  constructor(warn: Warn, path = '') {
    this.#warn = warn;
    this.path = path;
  }

  at(...keys: PropertyKey[]): Place {
    const steps = keys.map((key) => (typeof key === 'number' ? `[${key}]` : `.${String(key)}`));
    return new Place(this.#warn, this.path + steps.join(''));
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

  parse<T>(shape: z.ZodType<T>, value: unknown): T {
    const result = shape.safeParse(value);
    if (result.success) return result.data;
    const [issue] = result.error.issues;
    throw this.at(...(issue?.path ?? [])).error(issue?.message ?? 'it is not valid');
  }

  #where(): string {
    return this.path && ` at ${this.path}`;
  }
}

import type { JsonSchema } from './json.js';

/** A schema of zod, Valibot or ArkType, or any other that implements Standard Schema and Standard JSON Schema. */
export interface TypedSchema<Input = unknown, Output = Input> {
  readonly '~standard': {
    readonly types?: { readonly input: Input; readonly output: Output } | undefined;
  };
}

export type Schema = TypedSchema | JsonSchema;

/** The type that a schema accepts. */
export type InputOf<S, Otherwise = unknown> = S extends TypedSchema<infer Input, unknown> ? Input : Otherwise;
/** The type that a schema yields. */
export type OutputOf<S, Otherwise = unknown> =
  S extends TypedSchema<unknown, infer Output> ? Output : Otherwise;

export type Checked = { ok: true; value: unknown } | { ok: false; problem: string };
export type Check = (value: unknown) => Promise<Checked>;

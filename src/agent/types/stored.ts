import type { Json } from './json.js';

/** The type that a value has after it has been stored as JSON and read back. */
export type Stored<T> = unknown extends T
  ? Json
  : T extends Json
    ? T
    : T extends Date | bigint | Uint8Array
      ? string
      : T extends undefined
        ? null
        : T extends ReadonlySet<infer Item> | readonly (infer Item)[]
          ? Stored<Item>[]
          : T extends ReadonlyMap<unknown, unknown>
            ? Json
            : { [K in keyof T]: Stored<Exclude<T[K], undefined>> };

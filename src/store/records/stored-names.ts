/** Maps the names of fields in the code to the names under which released stores hold them, where the two differ. */
export type StoredNames<T> = { readonly [Field in keyof T]?: string };

export interface FieldCodec<T> {
  toStored(value: T): T;
  fromStored(stored: T): T;
}

/** Renames an object's fields on their way to and from the store. Their order is kept, so the bytes are too. */
export function fieldCodec<T>(names: StoredNames<T> = {}): FieldCodec<T> {
  const pairs = Object.entries(names) as [string, string][];
  const renamer = (map: Map<string, string>) => (value: T) =>
    map.size
      ? (Object.fromEntries(
          Object.entries(value as object).map(([key, field]) => [map.get(key) ?? key, field]),
        ) as T)
      : value;
  return {
    toStored: renamer(new Map(pairs)),
    fromStored: renamer(new Map(pairs.map(([name, stored]) => [stored, name]))),
  };
}

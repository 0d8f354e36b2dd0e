/** A tool's schema whose definitions each use the one before twice, in the way that `twice` writes. */
export function doubling(twice: (ref: object) => object, levels = 30) {
  const $defs = Object.fromEntries(
    Array.from({ length: levels + 1 }, (_, level) => [
      `d${level}`,
      level ? twice({ $ref: `#/$defs/d${level - 1}` }) : { type: 'string' },
    ]),
  );
  return { type: 'object', properties: { a: { $ref: `#/$defs/d${levels}` } }, $defs };
}

export const DOUBLES_BY_ALL_OF = doubling((ref) => ({ allOf: [ref, ref] }));

const child = { properties: { a: { $ref: '#' } } };
/** Only a deep value shows the cost of this schema, which doubles at each of the value's levels. */
export const DOUBLES_WITH_THE_VALUE = { type: 'object', anyOf: [child, child] };

export function nested(
  levels: number,
  innermost: object = {},
  wrap = (a: object): object => ({ a }),
): object {
  let value = innermost;
  for (let level = 0; level < levels; level++) value = wrap(value);
  return value;
}

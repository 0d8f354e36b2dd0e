import { isObject } from '../../agent/types/json.js';
import { type Fields, fieldsOf } from '../../agent/types/json-fields.js';
import { mapSubschemas } from '../walk.js';

/**
 * Totals over all the strict schemas of one request, which are those of its tools and of its response format.
 */
export interface StrictCounts {
  tools: number;
  optionalParameters: number;
  unionParameters: number;
}

const LIMIT_NAMES: Record<keyof StrictCounts, string> = {
  tools: 'strict tools',
  optionalParameters: 'optional parameters in its strict schemas',
  unionParameters: 'parameters of a union type in its strict schemas',
};

/**
 * Subtracts a strict schema from what is left of a request's limits. If the schema does not fit, nothing is
 * subtracted and the reason is returned.
 */
export type StrictAllowance = (schema: Fields, isTool: boolean) => string | undefined;

export function strictAllowance(limits: StrictCounts | undefined): StrictAllowance {
  if (!limits) return () => undefined;
  const remaining = { ...limits };
  const kinds = Object.keys(LIMIT_NAMES) as (keyof StrictCounts)[];
  return (schema, isTool) => {
    const needed = { tools: Number(isTool), optionalParameters: 0, unionParameters: 0 };
    countParameters(schema, needed);
    const exceeded = kinds.find((kind) => needed[kind] > remaining[kind]);
    if (exceeded) return `a request may have at most ${limits[exceeded]} ${LIMIT_NAMES[exceeded]}`;
    for (const kind of kinds) remaining[kind] -= needed[kind];
    return undefined;
  };
}

function countParameters(schema: unknown, counts: StrictCounts): void {
  if (!isObject(schema)) return;
  const required = Array.isArray(schema.required) ? schema.required : [];
  for (const [name, parameter] of Object.entries(fieldsOf(schema.properties))) {
    const { anyOf, type } = fieldsOf(parameter);
    if (!required.includes(name)) counts.optionalParameters++;
    if (anyOf || Array.isArray(type)) counts.unionParameters++;
  }
  mapSubschemas(schema, (subschema) => countParameters(subschema, counts));
}

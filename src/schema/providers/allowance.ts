import { isObject } from '../../agent/types/json.js';
import { type Fields, fieldsOf } from '../../agent/types/json-fields.js';
import { mapSubschemas } from '../walk.js';

/** Counts over all the strict schemas of one request: those of its tools, and that of its format. */
export interface StrictCounts {
  tools: number;
  optionalParameters: number;
  unionParameters: number;
}

const WORDS: Record<keyof StrictCounts, string> = {
  tools: 'strict tools',
  optionalParameters: 'optional parameters in its strict schemas',
  unionParameters: 'parameters of a union type in its strict schemas',
};

/** Takes a strict schema's share of a request's limits. If too little is left, it takes nothing and says why. */
export type StrictAllowance = (schema: Fields, isTool: boolean) => string | undefined;

export function strictAllowance(limits: StrictCounts | undefined): StrictAllowance {
  if (!limits) return () => undefined;
  const left = { ...limits };
  const kinds = Object.keys(WORDS) as (keyof StrictCounts)[];
  return (schema, isTool) => {
    const needed = { tools: Number(isTool), optionalParameters: 0, unionParameters: 0 };
    countParameters(schema, needed);
    const exceeded = kinds.find((kind) => needed[kind] > left[kind]);
    if (exceeded) return `a request may have at most ${limits[exceeded]} ${WORDS[exceeded]}`;
    for (const kind of kinds) left[kind] -= needed[kind];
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

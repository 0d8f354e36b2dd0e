/**
 * The limits on a schema, and on the work of validating one value.
 *
 * References let a small schema stand for a huge one: thirty definitions that each use the one before twice apply a
 * billion subschemas. Where that happens on one value, `exceededLimit` sees it in the schema alone. Where it happens
 * through `properties` or `items`, the cost depends on the value, so `meterValidation` counts the steps as they
 * are taken. Merging has a budget of its own, in `merge.ts`.
 */
import { type Schema as Draft, dereference } from '@cfworker/json-schema';
import { PerdureError } from '../agent/types/errors.js';
import { isObject, type JsonSchema } from '../agent/types/json.js';
import type { Fields } from '../agent/types/json-fields.js';
import { MAX_DEPTH } from './encode-value.js';
import { isPlainData } from './lint-code-schema.js';
import { resolveRef, withPointerRefs } from './references.js';
import { mapSubschemas } from './walk.js';

const MAX_VALUES = 250_000;
const MAX_APPLIED_SUBSCHEMAS = 20_000;
const MAX_CHAIN_LENGTH = 100;
const BASE_STEPS = 500_000;
const STEPS_PER_VALUE = 100;

/** The keywords whose subschemas apply to the same value as the schema that holds them. */
const IN_PLACE = ['allOf', 'anyOf', 'oneOf', 'not', 'if', 'then', 'else', 'dependentSchemas', 'dependencies'];

class LimitExceeded extends Error {}

const format = (count: number) => count.toLocaleString('en-US');

/**
 * Says which limit a schema exceeds, in words that follow "it". Returns undefined if the schema is within the
 * limits. The schema need not be valid.
 */
export function exceededLimit(schema: unknown): string | undefined {
  try {
    if (measureSize(schema).canExpand) checkExpansion(withPointerRefs(schema as JsonSchema));
    return undefined;
  } catch (error) {
    if (error instanceof LimitExceeded) return error.message;
    throw error;
  }
}

/**
 * An object that is used twice counts twice, since it is written out twice. What is not JSON, such as a cycle or a
 * library's schema, is left for the linter to report.
 */
function measureSize(schema: unknown): { canExpand: boolean } {
  const ancestors = new Set<unknown>();
  let values = 0;
  let hasReference = false;
  let isJson = true;
  function visit(value: unknown): void {
    if (++values > MAX_VALUES) throw new LimitExceeded(`has more than ${format(MAX_VALUES)} JSON values`);
    if (typeof value !== 'object' || value === null) return;
    if (ancestors.has(value) || !(Array.isArray(value) || isPlainData(value))) {
      isJson = false;
      return;
    }
    if (ancestors.size >= MAX_DEPTH) throw new LimitExceeded(`is nested more than ${MAX_DEPTH} deep`);
    hasReference ||= '$ref' in value || '$dynamicRef' in value || '$recursiveRef' in value;
    ancestors.add(value);
    for (const member of Object.values(value)) visit(member);
    ancestors.delete(value);
  }
  visit(schema);
  return { canExpand: hasReference && isJson && isObject(schema) };
}

interface Expansion {
  subschemas: number;
  chainLength: number;
}

/** Checks how many subschemas each part of the schema applies to one value, once references are followed. */
function checkExpansion(root: Fields): void {
  const known = new Map<unknown, Expansion>();
  const pending: unknown[] = [root];

  function expand(node: unknown, depth: number): Expansion {
    if (!isObject(node)) return { subschemas: 1, chainLength: 1 };
    const earlier = known.get(node);
    if (depth + (earlier?.chainLength ?? 1) > MAX_CHAIN_LENGTH)
      throw new LimitExceeded(`chains more than ${MAX_CHAIN_LENGTH} references and combinations of schemas`);
    if (earlier) return earlier;
    // A cycle counts as one subschema. Validation gives up on a cycle as soon as it enters one.
    known.set(node, { subschemas: 1, chainLength: 1 });
    const applied = typeof node.$ref === 'string' ? [resolveRef(root, node.$ref)] : [];
    mapSubschemas(node, (child, [keyword = '']) =>
      (IN_PLACE.includes(keyword) ? applied : pending).push(child),
    );
    const total = { subschemas: 1, chainLength: 1 };
    for (const child of applied) {
      const { subschemas, chainLength } = expand(child, depth + 1);
      total.subschemas += subschemas;
      total.chainLength = Math.max(total.chainLength, chainLength + 1);
    }
    if (total.subschemas > MAX_APPLIED_SUBSCHEMAS)
      throw new LimitExceeded(
        `expands to more than ${format(MAX_APPLIED_SUBSCHEMAS)} subschemas for one value`,
      );
    known.set(node, total);
    return total;
  }

  while (pending.length) expand(pending.pop(), 0);
}

export interface ValidationMeter {
  /** The schema's parts by address, as the validator's `validate` takes them. */
  lookup: Record<string, Draft | boolean>;
  /** Begins a new count, with an allowance that grows with the size of `value`. */
  startFor(value: unknown): void;
}

/**
 * Prepares `root` for the validator, which then throws once it has used its allowance of steps. A step is one
 * subschema applied to one value. This modifies `root`. `owner` names the schema in the error.
 */
export function meterValidation(root: Draft, owner = 'The schema'): ValidationMeter {
  const lookup = dereference(root);
  let subject: unknown;
  let steps = 0;
  let allowance: number | undefined;

  function takeStep(): void {
    if (++steps <= BASE_STEPS) return;
    allowance ??= BASE_STEPS + STEPS_PER_VALUE * countValues(subject);
    if (steps <= allowance) return;
    const message = `${owner} needs more than the limit of ${format(allowance)} steps to check this value.`;
    throw new PerdureError('invalid_input', message);
  }

  // The validator has no hook for this. It does read each keyword of a subschema whenever it applies that subschema.
  for (const node of new Set(Object.values(lookup))) {
    if (typeof node === 'boolean') continue;
    const { $recursiveRef } = node;
    Object.defineProperty(node, '$recursiveRef', {
      enumerable: false,
      get() {
        takeStep();
        return $recursiveRef;
      },
    });
  }
  return {
    lookup,
    startFor(value) {
      [subject, steps, allowance] = [value, 0, undefined];
    },
  };
}

function countValues(value: unknown, depth = 0): number {
  if (typeof value !== 'object' || value === null || depth > MAX_DEPTH) return 1;
  return Object.values(value).reduce((sum: number, member) => sum + countValues(member, depth + 1), 1);
}

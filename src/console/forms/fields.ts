/**
 * Converts a JSON Schema to form fields, and the text typed into them to a value. The server validates the
 * value.
 */
import type { Json, JsonObject } from '../../agent/types/json.js';
import { parseExact, toEditable } from '../text/exact.js';

const MAX_DEPTH = 4;

export interface FormField {
  /** Empty when the field is the whole value. */
  path: string[];
  label: string;
  hint: string;
  kind: 'text' | 'number' | 'choice' | 'json';
  required: boolean;
  nullable: boolean;
  choices: Json[];
  initial: string;
}

const isObject = (value: unknown): value is JsonObject =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

function withoutNull(schema: JsonObject): JsonObject | undefined {
  const { anyOf, type, ...rest } = schema;
  const members = Array.isArray(type) ? type.map((each) => ({ type: each })) : anyOf;
  if (!Array.isArray(members) || members.length !== 2) return undefined;
  const [only, second] = members.filter((member) => !isObject(member) || member.type !== 'null');
  return isObject(only) && second === undefined ? { ...rest, ...only } : undefined;
}

function choicesOf(schema: JsonObject): Json[] {
  if (Array.isArray(schema.enum)) return schema.enum;
  if (schema.const !== undefined) return [schema.const];
  return schema.type === 'boolean' ? [true, false] : [];
}

function kindOf(schema: JsonObject): FormField['kind'] {
  if (choicesOf(schema).length) return 'choice';
  if (schema.type === 'string') return 'text';
  return schema.type === 'number' || schema.type === 'integer' ? 'number' : 'json';
}

const EXAMPLES = new Map(
  Object.entries({
    date: '2030-01-31',
    time: '09:30:00',
    'date-time': '2030-01-31T09:30:00Z',
    duration: 'P3D',
  }),
);

function formatHint(format: string): string {
  return `Format: ${format}${EXAMPLES.has(format) ? `, as in ${EXAMPLES.get(format)}` : ''}.`;
}

function hintOf(schema: JsonObject, required: boolean): string {
  // Zod gives every integer the safe integer bounds, which are not worth showing.
  const bound = (words: string, value: unknown) =>
    typeof value === 'number' && Math.abs(value) < Number.MAX_SAFE_INTEGER && `${words} ${value}.`;
  return [
    !required && 'Optional.',
    typeof schema.description === 'string' && schema.description.trim().replace(/[\p{L}\p{N})]$/u, '$&.'),
    kindOf(schema) === 'json' && `As JSON${typeof schema.type === 'string' ? `: an ${schema.type}` : ''}.`,
    typeof schema.format === 'string' && formatHint(schema.format),
    bound('At least', schema.minimum),
    bound('At most', schema.maximum),
  ]
    .filter((part) => typeof part === 'string')
    .join(' ');
}

/** @param name The label of a field that is the whole value. */
export function formFieldsOf(given: Json, name: string, path: string[] = [], required = true): FormField[] {
  const whole = isObject(given) ? given : {};
  const nonNull = withoutNull(whole);
  const schema = nonNull ?? whole;
  const properties = Object.entries(isObject(schema.properties) ? schema.properties : {});
  const composed = ['anyOf', 'oneOf', 'allOf', '$ref'].some((keyword) => keyword in schema);
  if (properties.length && required && !nonNull && !composed && path.length < MAX_DEPTH) {
    const needed = Array.isArray(schema.required) ? schema.required : [];
    return properties.flatMap(([key, each]) =>
      formFieldsOf(each, name, [...path, key], needed.includes(key)),
    );
  }
  const field: FormField = {
    path,
    required,
    nullable: nonNull !== undefined,
    initial: '',
    label: typeof schema.title === 'string' ? schema.title : path.join('.') || name,
    hint: hintOf(schema, required),
    kind: kindOf(schema),
    choices: choicesOf(schema),
  };
  return [{ ...field, initial: textFor(field, schema.default ?? (required ? schema.const : undefined)) }];
}

function textFor({ kind }: FormField, value: Json | undefined): string {
  if (value === undefined) return '';
  return kind === 'text' && typeof value === 'string' ? value : toEditable(value);
}

function readField({ kind, label, required, nullable }: FormField, text: string): Json | undefined {
  if (kind === 'text' ? text === '' : text.trim() === '') {
    if (required && !nullable) throw new Error(`"${label}" is required.`);
    return required ? null : undefined;
  }
  if (kind === 'text') return text;
  if (kind === 'number' && !/^\s*(-?(0|[1-9]\d*)(\.\d+)?(e[+-]?\d+)?|null)\s*$/i.test(text))
    throw new Error(`"${label}" must be a number, such as 12 or 0.5.`);
  try {
    return parseExact(text);
  } catch (error) {
    throw new Error(`${label}: ${(error as Error).message}`);
  }
}

/** Reads the form's value. Throws an error that names the field if one is missing or cannot be parsed. */
export function readFields(fields: FormField[], typed: readonly (string | undefined)[]): Json | undefined {
  // In an object with no prototype, `__proto__` is an ordinary property.
  const root: JsonObject = Object.create(null);
  for (const [index, field] of fields.entries()) {
    const value = readField(field, typed[index] ?? field.initial);
    const last = field.path.at(-1);
    if (last === undefined) return value;
    let parent = root;
    for (const key of field.path.slice(0, -1)) {
      parent[key] ??= Object.create(null);
      parent = parent[key] as JsonObject;
    }
    if (value !== undefined) parent[last] = value;
  }
  return root;
}

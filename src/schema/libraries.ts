/**
 * Converts a library's schema to the JSON Schema of its input, which is what a model has to write before any
 * transform runs.
 *
 * Conversion has two passes. First, the library's converter runs, and special subschemas get a mark: a key
 * that starts with "~". Then `withoutMarks` applies the same rules to the marks of every library. A type that
 * JSON lacks is dropped from a union, and is an error anywhere else, unless a preprocessor can produce it.
 */
import { z } from 'zod';
import { isObject, type JsonSchema } from '../agent/types/json.js';
import type { Fields } from '../agent/types/json-fields.js';
import * as commonJs from './lazy-libraries.cjs';
import { fieldAt, mapSubschemas } from './walk.js';

/** The part of Standard Schema and Standard JSON Schema that says how to convert a schema. */
export interface Convertible {
  readonly '~standard': {
    vendor?: string;
    jsonSchema?: { input(options: { target: string; libraryOptions?: object }): Fields };
  };
}

const converters = (commonJs as { default?: unknown }).default as {
  valibot(): typeof import('@valibot/to-json-schema');
  zod3(): typeof import('zod-to-json-schema');
};

/** Marks a type that JSON lacks. The mark's value is the error message, which says what to write instead. */
const NOT_JSON = '~notJson';
/**
 * Marks a subschema whose value first passes through the user's function, which may turn JSON into any type.
 */
export const PREPROCESSED = '~preprocessed';
/** Marks a `z.coerce` type. */
export const COERCED = '~coerced';

const TARGET = 'draft-2020-12';
/**
 * How a model writes the types that JSON lacks. A BigInt is a string, since a JSON number loses digits above
 * 2^53.
 */
const WRITTEN_AS: Record<string, Fields> = {
  date: { type: 'string', format: 'date-time' },
  bigint: { type: 'string', pattern: '^-?\\d+$' },
};
const ZOD_NOT_JSON = 'date bigint map set symbol undefined void nan function file'.split(' ');
const VALIBOT_NOT_JSON = [...ZOD_NOT_JSON, 'blob', 'instance', 'promise'];
const FIXES: Record<string, Record<string, string>> = {
  zod: { date: 'z.coerce.date()', bigint: 'z.coerce.bigint()' },
  valibot: { date: 'v.pipe(v.string(), v.toDate())', bigint: 'v.pipe(v.string(), v.toBigint())' },
  arktype: { date: '"string.date.parse"', bigint: 'type("string.digits").pipe((text) => BigInt(text))' },
};

function notJson(vendor: string, type: string): Fields {
  const fix = FIXES[vendor]?.[type] ?? 'a string, an array or an object, with a transform if you need one';
  return { ...WRITTEN_AS[type], [NOT_JSON]: `has the type "${type}", which JSON lacks. Use ${fix}.` };
}

/** Returns the JSON Schema with its marks. Throws when the library has no converter. */
export function markedJsonSchema(schema: Convertible): JsonSchema {
  const json = JSON.stringify(convert(schema), (_key, value) =>
    typeof value === 'bigint' ? String(value) : value,
  );
  return JSON.parse(json);
}

function convert(schema: Convertible): unknown {
  const { vendor, jsonSchema } = schema['~standard'];
  if (vendor === 'zod' && '_zod' in schema) return fromZod4(schema);
  if (vendor === 'arktype') return fromArkType(schema);
  if (jsonSchema) return jsonSchema.input({ target: TARGET });
  if (vendor === 'zod') return fromZod3(schema);
  if (vendor === 'valibot') return fromValibot(schema as unknown as ValibotItem);
  throw new Error(
    `${vendor ?? 'its library'} does not implement Standard JSON Schema. Use zod, Valibot, ArkType or a JSON Schema.`,
  );
}

function fromZod4(schema: Convertible): unknown {
  const options = { unrepresentable: 'any', override: markZod4 } as const;
  const { jsonSchema } = schema['~standard'];
  if (jsonSchema) return jsonSchema.input({ target: TARGET, libraryOptions: options });
  // Before 4.1.13, each copy of zod keeps descriptions in a registry of its own, which `meta()` reads.
  const metadata = z.registry<Fields>();
  metadata.get = (part: z.core.$ZodType) =>
    (part as { meta?(): Fields }).meta?.() ?? z.globalRegistry.get(part);
  return z.toJSONSchema(schema as z.ZodType, { ...options, target: TARGET, io: 'input', metadata });
}

function markZod4({ zodSchema, jsonSchema }: { zodSchema: z.core.$ZodTypes; jsonSchema: Fields }): void {
  const { def } = zodSchema._zod;
  if ('coerce' in def && def.coerce) {
    Object.assign(jsonSchema, { ...WRITTEN_AS[def.type], ...jsonSchema, [COERCED]: true });
  } else if (def.type === 'pipe' && def.in._zod.def.type === 'transform') {
    jsonSchema[PREPROCESSED] = true;
  } else if (def.type === 'literal' && def.values.some((value) => typeof value === 'bigint')) {
    Object.assign(jsonSchema, notJson('zod', 'bigint'));
  } else if (ZOD_NOT_JSON.includes(def.type) || (def.type === 'custom' && !jsonSchema.type)) {
    Object.assign(jsonSchema, notJson('zod', def.type));
  }
}

function fromZod3(schema: Convertible): unknown {
  const { zodToJsonSchema, parseDef, ignoreOverride } = converters.zod3();
  return zodToJsonSchema(schema as never, {
    pipeStrategy: 'input',
    // As in zod 4, only a strict object is closed.
    removeAdditionalStrategy: 'strict',
    allowedAdditionalProperties: undefined,
    // A part that is used twice is written out twice. Only a part that contains itself needs a reference.
    override(def, refs, earlier) {
      if (!earlier || earlier.path.every((key, index) => refs.currentPath[index] === key))
        return ignoreOverride;
      refs.seen.delete(def);
      return parseDef(def, refs);
    },
    postProcess(converted, def) {
      const { typeName, coerce, effect, description } = def as Fields;
      const type = String(typeName).replace('Zod', '').toLowerCase();
      if (coerce) return { ...(WRITTEN_AS[type] ?? converted), description, [COERCED]: true } as never;
      if (ZOD_NOT_JSON.includes(type)) return { ...notJson('zod', type), description } as never;
      if (type === 'object') return withCoercedRequired(converted as Fields, def) as never;
      const preprocessed = isObject(effect) && effect.type === 'preprocess';
      return preprocessed ? ({ ...converted, [PREPROCESSED]: true } as never) : converted;
    },
  });
}

/**
 * The converter treats a field as optional when it accepts undefined. `z.coerce.string()` accepts undefined
 * only by turning it into "undefined", so coerced fields are made required.
 */
function withCoercedRequired(converted: Fields, def: object): Fields {
  const shape = (def as { shape(): Record<string, { _def: Fields }> }).shape();
  const listed = (converted.required ?? []) as string[];
  const required = Object.keys(shape).filter((name) => listed.includes(name) || shape[name]?._def.coerce);
  return required.length ? { ...converted, required } : converted;
}

interface ValibotItem {
  type: string;
  description?: string;
  pipe?: readonly ValibotItem[];
  wrapped?: ValibotItem;
  entries?: Record<string, ValibotItem>;
}

function fromValibot(root: ValibotItem): Fields {
  const converted = converters.valibot().toJsonSchema(root as never, {
    target: TARGET,
    typeMode: 'input',
    // Valibot itself still runs a check that JSON Schema cannot state.
    errorMode: 'ignore',
    overrideSchema({ valibotSchema, jsonSchema }) {
      const { type, wrapped, entries = {} } = valibotSchema as ValibotItem;
      if (VALIBOT_NOT_JSON.includes(type)) return notJson('valibot', type);
      if (wrapped && type.startsWith('non_')) return requiredValibot(wrapped, type !== 'non_optional');
      for (const [name, entry] of Object.entries(entries)) {
        addFromPipe(entry, jsonSchema.properties?.[name] as Fields);
      }
      return undefined;
    },
  }) as Fields;
  addFromPipe(root, converted);
  return converted;
}

/**
 * The converter does not know `v.required()` and similar functions, which wrap an optional or nullable
 * schema.
 */
function requiredValibot(wrapped: ValibotItem, withoutNull: boolean): Fields | undefined {
  const inner = withoutNull && wrapped.type.startsWith('null') ? wrapped.wrapped : wrapped;
  const { $schema: _, $defs, ...converted } = fromValibot(inner ?? wrapped);
  return $defs ? undefined : converted;
}

/** The converter stops at a pipe's first transform, and so misses a description after it. */
function addFromPipe(schema: ValibotItem, converted: Fields): void {
  const itemsOf = (item: ValibotItem): ValibotItem[] =>
    item.pipe?.flatMap(itemsOf) ?? (item.wrapped ? itemsOf(item.wrapped) : [item]);
  for (const { type, description } of itemsOf(schema)) {
    if (type === 'description') converted.description = description;
    if (type.startsWith('to_') && converted.type === 'string' && !converted.format && !converted.pattern)
      Object.assign(converted, WRITTEN_AS[type.slice('to_'.length)]);
  }
}

function fromArkType(schema: Convertible): unknown {
  const fallback = ({ code, base, domain, unit }: { code: string; base: Fields } & Fields) => {
    const type = { date: 'date', proto: 'class instance', domain, unit: typeof unit }[code];
    return type ? { ...base, ...notJson('arktype', String(type)) } : base;
  };
  const { jsonSchema } = schema['~standard'];
  if (jsonSchema) return jsonSchema.input({ target: TARGET, libraryOptions: { fallback } });
  return (schema as unknown as { in: { toJsonSchema(options: object): unknown } }).in.toJsonSchema({
    fallback,
  });
}

/**
 * Removes the marks. If the schema needs a value that JSON lacks, it throws an error with the field and the
 * fix.
 */
export function withoutMarks(node: unknown, path: string[] = [], preprocessed = false): unknown {
  if (!isObject(node)) return node;
  const { [NOT_JSON]: problem, [PREPROCESSED]: here, [COERCED]: _, ...rest } = node;
  const converts = preprocessed || here === true;
  if (problem && !converts) throw new Error(`${fieldAt(path)} ${problem}`);
  if (Array.isArray(rest.anyOf) && !converts) {
    const writable = rest.anyOf.filter((member) => !member[NOT_JSON]);
    // A nullable Date is still a mistake, although null would fit.
    if (writable.some((member) => member.type !== 'null')) rest.anyOf = writable;
  }
  return mapSubschemas(rest, (child, step) => withoutMarks(child, [...path, ...step], converts));
}

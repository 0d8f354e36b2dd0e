import type { Instructions } from '../../agent/define/agent.js';
import { isObject } from '../../agent/types/json.js';
import type { Schema } from '../../agent/types/schema-types.js';
import { readTextFile } from '../../files/read-text-file.js';
import type { Path } from '../../schema/problems.js';
import { toJsonSchema } from '../../schema/schema.js';
import { suggestion } from '../../schema/suggest.js';
import type { Reading } from './reading.js';

const PLACEHOLDER = /\{\{\s*context\.([\w.-]+)\s*}}/g;

export async function instructionsOf(reading: Reading, context: Schema | undefined): Promise<Instructions[]> {
  const { instructions = [] } = reading.profile;
  const made: Instructions[] = [];
  for (const [index, item] of [instructions].flat().entries()) {
    const path = Array.isArray(instructions) ? ['instructions', index] : ['instructions'];
    const text = typeof item === 'string' ? item : await fileText(reading, [...path, 'file'], item.file);
    if (/^[\w./\\-]+\.(md|txt)$/i.test(text))
      reading.refuse(path, `To read a file, write { file: ${text} }.`);
    for (const [, name = ''] of context ? text.matchAll(/\{\{\s*(\w+)\s*}}/g) : []) {
      if (Object.hasOwn(toJsonSchema(context ?? {}, 'The context').properties ?? {}, name))
        reading.refuse(path, `For the context's value, write {{context.${name}}}.`);
    }
    const names = [...text.matchAll(PLACEHOLDER)].map(([, name = '']) => name);
    const defaults = new Map<string, unknown>();
    for (const name of names)
      defaults.set(name, await reading.at(path, () => defaultOf(reading, path, name, context)));
    const fill = (given: unknown) =>
      text.replace(PLACEHOLDER, (_, name) => textAt(given, name, defaults.get(name)));
    made.push(names.length ? (ctx) => fill(ctx.context) : text);
  }
  return made;
}

async function fileText(reading: Reading, path: Path, given: string): Promise<string> {
  if (!/\.(md|txt)$/i.test(given)) reading.refuse(path, 'It must be a .md or a .txt file.');
  return reading.at(path, async () => (await readTextFile(await reading.pathTo(path, given))).trim());
}

/** Refuses a placeholder that the context cannot have. */
function defaultOf(reading: Reading, path: Path, name: string, context: Schema | undefined): unknown {
  if (!context) reading.refuse(path, `{{context.${name}}} needs a context, and the profile describes none.`);
  let schema: unknown = toJsonSchema(context, 'The context');
  for (const key of name.split('.')) {
    if (!isObject(schema) || !isObject(schema.properties)) return undefined;
    const known = Object.keys(schema.properties);
    if (!known.includes(key)) reading.refuse(path, `The context has no "${key}". ${suggestion(key, known)}`);
    schema = schema.properties[key];
  }
  return isObject(schema) ? schema.default : undefined;
}

function textAt(context: unknown, name: string, fallback: unknown): string {
  const step = (value: unknown, key: string) =>
    isObject(value) && Object.hasOwn(value, key) ? value[key] : undefined;
  const value = name.split('.').reduce(step, context) ?? fallback ?? '';
  return typeof value === 'string' ? value : JSON.stringify(value);
}

import type { Instructions } from '../../agent/define/agent.js';
import { isObject, type JsonSchema } from '../../agent/types/json.js';
import type { Schema } from '../../agent/types/schema-types.js';
import { readTextFile } from '../../files/read-text-file.js';
import type { Path } from '../../schema/problems.js';
import { toJsonSchema } from '../../schema/schema.js';
import { suggestion } from '../../schema/suggest.js';
import type { ProfileLoader } from './profile-loader.js';

const PLACEHOLDER = /\{\{\s*context\.([\w.-]+)\s*}}/g;
/** For all of a profile's instructions together. A context window of a million tokens holds about half of this. */
const MAX_MIB = 8;

export async function instructionsOf(
  loader: ProfileLoader,
  context: Schema | undefined,
): Promise<Instructions[]> {
  const { instructions = [] } = loader.profile;
  const made: Instructions[] = [];
  let converted: JsonSchema | undefined;
  const schemaOfContext = () => (converted ??= context && toJsonSchema(context, 'The context'));
  let bytes = 0;
  for (const [index, item] of [instructions].flat().entries()) {
    const path = Array.isArray(instructions) ? ['instructions', index] : ['instructions'];
    const text = typeof item === 'string' ? item : await fileText(loader, [...path, 'file'], item.file);
    bytes += Buffer.byteLength(text);
    if (bytes > MAX_MIB * 2 ** 20)
      loader.fail(path, `The instructions are larger than the limit of ${MAX_MIB} MiB.`);
    if (/^[\w./\\-]+\.(md|txt)$/i.test(text)) loader.fail(path, `To read a file, write { file: ${text} }.`);
    for (const [, name = ''] of context ? text.matchAll(/\{\{\s*(\w+)\s*}}/g) : []) {
      if (Object.hasOwn(schemaOfContext()?.properties ?? {}, name))
        loader.fail(path, `For the context's value, write {{context.${name}}}.`);
    }
    const names = [...text.matchAll(PLACEHOLDER)].map(([, name = '']) => name);
    const defaults = new Map<string, unknown>();
    for (const name of new Set(names))
      defaults.set(
        name,
        await loader.withLocation(path, () => defaultOf(loader, path, name, schemaOfContext())),
      );
    const fill = (given: unknown) =>
      text.replace(PLACEHOLDER, (_, name) => textAt(given, name, defaults.get(name)));
    made.push(names.length ? (ctx) => fill(ctx.context) : text);
  }
  return made;
}

async function fileText(loader: ProfileLoader, path: Path, given: string): Promise<string> {
  if (!/\.(md|txt)$/i.test(given)) loader.fail(path, 'It must be a .md or a .txt file.');
  return loader.withLocation(path, async () =>
    (await readTextFile(await loader.resolvePath(path, given), MAX_MIB)).trim(),
  );
}

/** Returns a placeholder's default value from the context's schema. Throws if the context cannot have that field. */
function defaultOf(
  loader: ProfileLoader,
  path: Path,
  name: string,
  context: JsonSchema | undefined,
): unknown {
  if (!context) loader.fail(path, `{{context.${name}}} needs a context, and the profile describes none.`);
  let schema: unknown = context;
  for (const key of name.split('.')) {
    if (!isObject(schema) || !isObject(schema.properties)) return undefined;
    const known = Object.keys(schema.properties);
    if (!known.includes(key)) loader.fail(path, `The context has no "${key}". ${suggestion(key, known)}`);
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

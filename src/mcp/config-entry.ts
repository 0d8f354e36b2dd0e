import { homedir } from 'node:os';
import { basename, dirname, resolve, sep } from 'node:path';
import { parseEnv } from 'node:util';
import { refuse } from '../agent/definition.js';
import { isObject } from '../agent/json.js';
import { readText } from './config-file.js';
import { parseTarget, type Target } from './target.js';

const REFERENCE = /\$\{([^{}]*)\}/g;
const VARIABLE = /^(?:env:)?([A-Za-z_]\w*)(?::-(.*))?$/s;
const HTTP_TYPES = ['http', 'streamablehttp', 'sse'];

/** Reads one server's entry in the file at `path`. Keys that are for some other program are passed over. */
export async function targetOf(owner: string, entry: unknown, path: string): Promise<Target> {
  if (!isObject(entry)) refuse(`${owner} must be an object.`);
  const folder = dirname(path);
  const workspace = ['.vscode', '.cursor'].includes(basename(folder)) ? dirname(folder) : folder;
  const editors = new Map([
    ['workspaceFolder', workspace],
    ['workspaceFolderBasename', basename(workspace)],
    ['userHome', homedir()],
    ['pathSeparator', sep],
    ['/', sep],
  ]);
  const spliced: string[] = [];

  function lookUp(reference: string, key: string): string {
    const known = editors.get(reference);
    if (known !== undefined) return known;
    if (reference.startsWith('input:')) {
      refuse(`${owner}: ${key} uses an input, which only an editor can ask for. Use a variable instead.`);
    }
    const [, name, fallback] = VARIABLE.exec(reference) ?? [];
    if (!name) refuse(`${owner}: ${key} has a \${…} that is neither \${NAME} nor \${NAME:-default}.`);
    const value = fallback === undefined ? process.env[name] : process.env[name] || fallback;
    if (typeof value !== 'string') refuse(`${owner}: ${key} needs ${name}, which is not set on the worker.`);
    spliced.push(value);
    return value;
  }

  function expand(value: unknown, key: string): unknown {
    if (typeof value === 'string') return value.replace(REFERENCE, (_, inner) => lookUp(inner, key));
    if (typeof value === 'number' || typeof value === 'boolean') return String(value);
    if (Array.isArray(value)) return value.map((item, index) => expand(item, `${key}[${index}]`));
    if (!isObject(value)) return value ?? undefined;
    return Object.fromEntries(
      Object.entries(value).map(([name, item]) => [name, expand(item, `${key}.${name}`)]),
    );
  }
  const field = (key: string) => expand(entry[key], key);

  const type = typeOf(owner, entry);
  if (type !== 'stdio') {
    const transport = type === 'sse' ? type : undefined;
    const url = field('url') ?? field('serverUrl');
    return { ...parseTarget(owner, { url, headers: field('headers'), transport }), spliced };
  }
  const fields = {
    command: field('command') ?? '',
    args: field('args'),
    env: field('env'),
    cwd: field('cwd'),
  };
  const target = parseTarget(owner, fields);
  const envFile = field('envFile');
  if (target.kind === 'stdio' && envFile !== undefined) {
    const text = await readText(`${owner}: envFile`, resolve(workspace, String(envFile)));
    target.env = { ...(parseEnv(text) as Record<string, string>), ...target.env };
  }
  return { ...target, spliced };
}

function typeOf(owner: string, { type, command, url, serverUrl }: Record<string, unknown>): string {
  if (type === undefined || type === null) {
    if (Boolean(command) === Boolean(url ?? serverUrl)) refuse(`${owner} needs either a command or a url.`);
    return command ? 'stdio' : 'http';
  }
  const plain = String(type).toLowerCase().replace(/[-_]/g, '');
  if (plain === 'stdio' || HTTP_TYPES.includes(plain)) return plain;
  return refuse(`${owner}: type must be "stdio", "http" or "sse".`);
}

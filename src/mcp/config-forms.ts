/** Programs write a server's entry with different keys. This brings them to one form. */
import { invalidDefinition } from '../agent/types/errors.js';
import { isObject } from '../agent/types/json.js';

type Fields = Record<string, unknown>;

const TYPES = new Map([
  ['stdio', 'stdio'],
  ['local', 'stdio'],
  ['http', 'http'],
  ['streamablehttp', 'http'],
  ['remote', 'http'],
  ['sse', 'sse'],
]);

/** Whether a value says how to reach a server, and so is neither a setting nor a group of servers. */
export function isServerEntry(value: unknown): boolean {
  if (!isObject(value)) return false;
  const { command, url } = withUsualKeys(value);
  return typeof command === 'string' || typeof url === 'string';
}

/** The entry with `type` (stdio, http or sse), `command`, `args`, `env`, `url` and `headers` under those keys. */
export function toUsualForm(owner: string, given: unknown): Fields {
  if (!isObject(given)) invalidDefinition(`${owner} must be an object.`);
  const entry = withUsualKeys(given);
  const { type, command, url } = entry;
  if (type === undefined || type === null) {
    if (Boolean(command) === Boolean(url)) invalidDefinition(`${owner} needs either a command or a url.`);
    return { ...entry, type: command ? 'stdio' : 'http' };
  }
  const known = TYPES.get(String(type).toLowerCase().replace(/[-_]/g, ''));
  return known
    ? { ...entry, type: known }
    : invalidDefinition(`${owner}: type must be "stdio", "http" or "sse".`);
}

function withUsualKeys(entry: Fields): Fields {
  const { command, transport } = entry;
  const usual: Fields = {
    ...entry,
    type: entry.type ?? entry.transportType ?? (typeof transport === 'string' ? transport : undefined),
    url: entry.httpUrl ?? entry.url ?? entry.serverUrl,
    env: entry.env ?? entry.environment,
    headers: entry.headers ?? entry.http_headers,
  };
  // OpenCode lists the program with its arguments, and Zed groups them in an object.
  if (Array.isArray(command))
    return { ...usual, command: command[0], args: command.slice(1).concat(entry.args ?? []) };
  if (isObject(command)) return { ...usual, command: command.path, args: command.args, env: command.env };
  return usual;
}

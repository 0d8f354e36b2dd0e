/**
 * Reads one server's entry in an MCP file. Programs write an entry with different keys, so the keys are
 * normalized first. References to variables are then replaced with the worker's values.
 */

import { homedir } from 'node:os';
import { basename, dirname, resolve, sep } from 'node:path';
import { parseEnv } from 'node:util';
import { invalidDefinition } from '../../agent/types/errors.js';
import { isObject } from '../../agent/types/json.js';
import type { Fields } from '../../agent/types/json-fields.js';
import { type McpEndpoint, parseEndpoint } from '../endpoint.js';
import { readConfigText } from './read-config-text.js';

const TYPES = new Map([
  ['stdio', 'stdio'],
  ['local', 'stdio'],
  ['http', 'http'],
  ['streamablehttp', 'http'],
  ['remote', 'http'],
  ['sse', 'sse'],
]);

/** Whether a value has a command or a URL, which tells a server from a setting or a group of servers. */
export function isServerEntry(value: unknown): boolean {
  if (!isObject(value)) return false;
  const { command, url } = normalizeKeys(value);
  return typeof command === 'string' || typeof url === 'string';
}

/**
 * Returns the entry with the standard keys: `type` (stdio, http or sse), `command`, `args`, `env`, `url` and
 * `headers`.
 */
export function normalizeEntry(owner: string, given: unknown): Fields {
  if (!isObject(given)) invalidDefinition(`${owner} must be an object.`);
  const entry = normalizeKeys(given);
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

function normalizeKeys(entry: Fields): Fields {
  const { command, transport } = entry;
  const normalized: Fields = {
    ...entry,
    type: entry.type ?? entry.transportType ?? (typeof transport === 'string' ? transport : undefined),
    url: entry.httpUrl ?? entry.url ?? entry.serverUrl,
    env: entry.env ?? entry.environment,
    headers: entry.headers ?? entry.http_headers,
  };
  // OpenCode lists the program with its arguments, and Zed groups them in an object.
  if (Array.isArray(command))
    return { ...normalized, command: command[0], args: command.slice(1).concat(entry.args ?? []) };
  if (isObject(command))
    return { ...normalized, command: command.path, args: command.args, env: command.env };
  return normalized;
}

/** `${…}`, or OpenCode's `{env:NAME}`. */
const REFERENCE = /\$\{([^{}]*)\}|\{(env:\w+)\}/g;
/** `$NAME` as Gemini CLI and Copilot write it, as a whole value or after a word such as "Bearer". */
const BARE_REFERENCE = /^(\w+ )?\$([A-Z_][A-Z\d_]*)$/;
const VARIABLE = /^(?:env:)?([A-Za-z_]\w*)(?::-(.*))?$/s;
const SETTINGS_FOLDER = /[\\/]\.(vscode|cursor|roo|gemini|codex|zed|claude-plugin|kiro[\\/]settings)$/;

/**
 * Reads the endpoint from an entry of the file at `path`. `tool-rules.ts` reads the entry's rules for tools.
 */
export async function endpointFromEntry(owner: string, given: unknown, path: string): Promise<McpEndpoint> {
  const entry = normalizeEntry(owner, given);
  const folder = dirname(path);
  const workspace = folder.replace(SETTINGS_FOLDER, '') || sep;
  const editorVariables = new Map([
    ['workspaceFolder', workspace],
    ['workspaceFolderBasename', basename(workspace)],
    ['userHome', homedir()],
    ['pathSeparator', sep],
    ['/', sep],
    ['extensionPath', folder],
    ['CLAUDE_PLUGIN_ROOT', process.env.CLAUDE_PLUGIN_ROOT ?? workspace],
  ]);
  const expandedValues: string[] = [];

  function lookUp(reference: string, key: string): string {
    const known = editorVariables.get(reference);
    if (known !== undefined) return known;
    if (reference.startsWith('input:')) {
      invalidDefinition(
        `${owner}: ${key} uses an input, which only an editor can ask for. Use a variable instead.`,
      );
    }
    const [, name, fallback] = VARIABLE.exec(reference) ?? [];
    if (!name)
      invalidDefinition(`${owner}: ${key} has a \${…} that is neither \${NAME} nor \${NAME:-default}.`);
    const value = fallback === undefined ? process.env[name] : process.env[name] || fallback;
    // A program such as mcp-remote fills in its own arguments from the variables that the entry gives it.
    const isOwn = key.startsWith('args[') && isObject(entry.env) && Object.hasOwn(entry.env, name);
    if (value === undefined && isOwn) return `\${${name}}`;
    if (typeof value !== 'string')
      invalidDefinition(`${owner}: ${key} needs ${name}, which is not set on the worker.`);
    expandedValues.push(value);
    return value;
  }

  function expand(value: unknown, key: string): unknown {
    if (typeof value === 'string') {
      const [, before = '', name] = (/^(env|headers)\./.test(key) && BARE_REFERENCE.exec(value)) || [];
      // A password may also begin with "$", so `$NAME` is a reference only when that variable is set.
      if (name && process.env[name] !== undefined) return before + lookUp(name, key);
      return value.replace(REFERENCE, (_, inner, other) => lookUp(inner ?? other, key));
    }
    if (typeof value === 'number' || typeof value === 'boolean') return String(value);
    if (Array.isArray(value)) return value.map((item, index) => expand(item, `${key}[${index}]`));
    if (!isObject(value)) return value ?? undefined;
    return Object.fromEntries(
      Object.entries(value).map(([name, item]) => [name, expand(item, `${key}.${name}`)]),
    );
  }
  const field = (key: string) => expand(entry[key], key);

  /**
   * Codex names the variables that hold a token and other headers. A header in `env_http_headers` is left out
   * if its variable is not set.
   */
  function headersFromVariables(): Record<string, string> {
    const { bearer_token_env_var: token, env_http_headers: named } = entry;
    const headers = Object.entries(isObject(named) ? named : {})
      .filter(([, name]) => process.env[String(name)])
      .map(([header, name]) => [header, lookUp(String(name), 'env_http_headers')]);
    if (token) headers.push(['Authorization', `Bearer ${lookUp(String(token), 'bearer_token_env_var')}`]);
    return Object.fromEntries(headers);
  }

  if (entry.type !== 'stdio') {
    const transport = entry.type === 'sse' ? 'sse' : undefined;
    const written = field('headers') ?? {};
    const headers = isObject(written) ? { ...written, ...headersFromVariables() } : written;
    return { ...parseEndpoint(owner, { url: field('url'), headers, transport }), expandedValues };
  }
  const fields = {
    command: field('command') ?? '',
    args: field('args'),
    env: field('env'),
    cwd: field('cwd'),
  };
  const endpoint = parseEndpoint(owner, fields);
  // Codex lists the variables that a program inherits.
  for (const name of Array.isArray(entry.env_vars) ? entry.env_vars : []) {
    if (endpoint.kind === 'stdio' && process.env[name]) endpoint.env[name] ??= lookUp(name, 'env_vars');
  }
  const envFile = field('envFile');
  if (endpoint.kind === 'stdio' && envFile !== undefined) {
    const text = await readConfigText(`${owner}: envFile`, resolve(workspace, String(envFile)));
    endpoint.env = { ...(parseEnv(text) as Record<string, string>), ...endpoint.env };
  }
  return { ...endpoint, expandedValues };
}

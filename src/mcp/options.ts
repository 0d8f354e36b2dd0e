import type { Awaitable, RunContext } from '../agent/context.js';
import { checkOptions, checkType, refuse } from '../agent/definition.js';
import { isObject, type JsonObject } from '../agent/json.js';
import { type Duration, mergePolicies, type Policy, toMillis } from '../agent/policy.js';

interface StdioOptions {
  /** The program to start, with no shell. It is looked for in `node_modules/.bin`, then on the PATH. */
  command: string;
  args?: readonly string[];
  /** Of the worker's own environment, the server inherits only basics such as PATH and HOME. */
  env?: Readonly<Record<string, string | undefined>>;
  cwd?: string;
  url?: never;
  headers?: never;
}

interface HttpOptions {
  /** A Streamable HTTP endpoint. */
  url: string | URL;
  headers?: Readonly<Record<string, string | undefined>>;
  command?: never;
  args?: never;
  env?: never;
  cwd?: never;
}

interface SharedOptions<Deps, Context> {
  /** The model sees each tool as `prefix_name`. */
  prefix?: string;
  /** Whether a person must approve a call first. `tool` is the server's own name for it, with no prefix. */
  approval?:
    | boolean
    | ((call: { tool: string; args: JsonObject }, ctx: RunContext<Deps, Context>) => Awaitable<boolean>);
  /** Never start a call twice. With an approval rule, the default is true for all of the server's tools. */
  once?: boolean;
  policy?: Policy;
  /** Go on without the server, with a warning, when its tools cannot be listed. */
  optional?: boolean;
  /** How long connecting and listing the tools may take together. 30 seconds by default. */
  listTimeout?: Duration;
}

export type McpServerOptions<Deps = unknown, Context = unknown> = (StdioOptions | HttpOptions) &
  SharedOptions<Deps, Context>;

export interface StdioTarget {
  kind: 'stdio';
  command: string;
  args: string[];
  env: Record<string, string>;
  cwd: string | undefined;
}

export interface HttpTarget {
  kind: 'http';
  url: URL;
  headers: Record<string, string>;
}

/** Where a server is and how to get in. All of a server's secrets are here. */
export type Target = StdioTarget | HttpTarget;

export interface Settings extends Omit<SharedOptions<unknown, unknown>, 'listTimeout'> {
  /** Safe to show. */
  name: string;
  target: Target;
  listTimeout: number;
}

const SHARED = ['prefix', 'approval', 'once', 'policy', 'optional', 'listTimeout'];

/** No refusal quotes a value that could be a secret. */
export function parseOptions(options: McpServerOptions): Settings {
  if (!isObject(options) || (options.command === undefined) === (options.url === undefined)) {
    refuse('mcpServer() needs either a command or a url.');
  }
  const { prefix, approval, once, policy, optional, listTimeout = '30s' } = options;
  if (prefix !== undefined && !(typeof prefix === 'string' && /^[\w-]{1,32}$/.test(prefix))) {
    refuse('mcpServer(): prefix must be 1 to 32 letters, digits, "_" or "-".');
  }
  const target = options.url === undefined ? parseStdio(options) : parseHttp(options);
  const name = prefix ?? (target.kind === 'stdio' ? programOf(target) : target.url.host);
  const owner = `MCP server "${name}"`;
  checkType(`${owner}: approval`, approval, 'boolean', 'function');
  checkType(`${owner}: once`, once, 'boolean');
  checkType(`${owner}: optional`, optional, 'boolean');
  if (policy !== undefined && !isObject(policy)) refuse(`${owner}: policy must be an object.`);
  mergePolicies(owner, policy);
  const millis = toMillis(listTimeout, `${owner}: listTimeout`);
  return { name, target, prefix, approval, once, policy, optional, listTimeout: millis };
}

/** The program's name alone, even when a whole command line was given as the command by mistake. */
export function programOf({ command }: StdioTarget): string {
  const [program = ''] = command.trim().split(/[\s=]/);
  return program.split(/[\\/]/).at(-1) || 'command';
}

function parseStdio(options: StdioOptions): StdioTarget {
  const owner = 'mcpServer({ command })';
  checkOptions(owner, options, ['command', 'args', 'env', 'cwd', ...SHARED]);
  const { command, args = [], cwd } = options;
  if (!isText(command) || !command.trim()) refuse(`${owner}: command must be the name or path of a program.`);
  if (!Array.isArray(args) || !args.every(isText)) refuse(`${owner}: args must be a list of strings.`);
  if (cwd !== undefined && !isText(cwd)) refuse(`${owner}: cwd must be a string.`);
  return { kind: 'stdio', command, args: [...args], env: parseRecord(`${owner}: env`, options.env), cwd };
}

function parseHttp(options: HttpOptions): HttpTarget {
  const owner = 'mcpServer({ url })';
  checkOptions(owner, options, ['url', 'headers', ...SHARED]);
  const url = URL.canParse(String(options.url)) ? new URL(options.url) : undefined;
  if (!url || !/^https?:$/.test(url.protocol)) refuse(`${owner}: url must be an http:// or https:// URL.`);
  const headers = parseRecord(`${owner}: headers`, options.headers);
  for (const [name, value] of Object.entries(headers)) {
    if (!/^[\w!#$%&'*+.^`|~-]+$/.test(name)) refuse(`${owner}: headers has a name that HTTP does not allow.`);
    if (/[^\t -~\x80-\xff]/.test(value.trim())) {
      refuse(`${owner}: headers.${name} has a character that HTTP does not allow.`);
    }
  }
  return { kind: 'http', url, headers };
}

/** Unset values are dropped, so that `process.env.NAME` can be given as it is. */
function parseRecord(name: string, record: unknown = {}): Record<string, string> {
  // A Map or a Headers would read as empty, and the server would be sent nothing.
  if (!isObject(record) || Symbol.iterator in record) refuse(`${name} must be a plain object of strings.`);
  const entries = Object.entries(record).filter(([, value]) => value !== undefined);
  return Object.fromEntries(
    entries.map(([key, value]) => [key, isText(value) ? value : refuse(`${name}.${key} must be a string.`)]),
  );
}

function isText(value: unknown): value is string {
  return typeof value === 'string' && !value.includes('\0');
}

import { type ApproversOption, approversOption } from '../agent/define/approvers.js';
import type { Awaitable, RunContext } from '../agent/define/context.js';
import type { OAuthService } from '../agent/define/oauth-service.js';
import { invalidDefinition } from '../agent/types/errors.js';
import { isObject, type JsonObject } from '../agent/types/json.js';
import { type Duration, mergePolicies, type Policy, toMillis } from '../agent/types/policies.js';
import {
  anyValue,
  approvalOption,
  booleanOption,
  functionOption,
  mustBe,
  type OptionFields,
  optionsSchema,
  parseOrThrow,
  stringOption,
} from '../schema/options.js';
import { type Credentials, type McpEndpoint, parseEndpoint, programOf } from './endpoint.js';

/** A value, or a function that makes it on the worker whenever a run needs the server. */
type PerRun<T, Deps, Context> = T | ((ctx: RunContext<Deps, Context>) => Awaitable<T>);

type Variables = Readonly<Record<string, string | undefined>>;

interface StdioOptions<Deps, Context> {
  /** The program to start, without a shell. It is looked for in `node_modules/.bin`, and then on the PATH. */
  command: string;
  args?: PerRun<readonly string[], Deps, Context>;
  /** The server's environment variables. From the worker, it inherits only basics such as PATH and HOME. */
  env?: PerRun<Variables, Deps, Context>;
  cwd?: string;
  url?: never;
  headers?: never;
  auth?: never;
  transport?: never;
}

interface HttpOptions<Deps, Context> {
  url: PerRun<string | URL, Deps, Context>;
  headers?: PerRun<Variables, Deps, Context>;
  /** The worker's own OAuth client credentials, or an `oauthService` with which it acts for each run's user. */
  auth?: PerRun<Credentials | OAuthService, Deps, Context>;
  /**
   * `http` is Streamable HTTP, and `sse` is the legacy HTTP+SSE. By default `http` is tried first, and then
   * `sse`.
   */
  transport?: 'http' | 'sse';
  command?: never;
  args?: never;
  env?: never;
  cwd?: never;
}

/** A tool as its server describes it. The annotations are the server's own claims. */
export interface DescribedTool {
  name: string;
  description?: string;
  annotations: JsonObject;
}

/** The options that say how an agent uses a server, whatever its transport. */
export interface UseOptions<Deps = unknown, Context = unknown> {
  /** The model sees each tool as `prefix_name`. */
  prefix?: string;
  /**
   * Keeps only the tools for which the function returns true. `name` is the server's name for the tool, with
   * no prefix.
   */
  filter?: (tool: DescribedTool, ctx: RunContext<Deps, Context>) => Awaitable<boolean>;
  /** Whether a person must approve a call first. `tool` is the server's name for the tool, with no prefix. */
  approval?:
    | boolean
    | ((call: { tool: string; args: JsonObject }, ctx: RunContext<Deps, Context>) => Awaitable<boolean>);
  /** Who may approve the calls. With this, `approval` is true unless it is given. */
  approvers?: ApproversOption<{ tool: string; args: JsonObject }, Deps, Context>;
  /**
   * Never start a call twice. The default is true, except for a tool that is annotated as read-only or
   * idempotent on a server with no approval rule.
   */
  once?: boolean;
  policy?: Policy;
  /** The task queue whose workers run the calls. */
  taskQueue?: string;
  /** Whether the server's instructions are added to the agent's. True by default. */
  instructions?: boolean;
  /** Gives the model tools with which to list and read the server's resources. */
  resources?: boolean;
  /** Lets the server use the run's model during a call. The usage counts towards the run. */
  sampling?: boolean;
  /** Lets the server put questions to a person during a call. Each question opens a `question` wait. */
  elicitation?: boolean;
  /** If the server's tools cannot be listed, the run logs a warning and continues without them. */
  optional?: boolean;
  /** How long connecting and listing the tools may take together. 30 seconds by default. */
  listTimeout?: Duration;
}

export type McpServerOptions<Deps = unknown, Context = unknown> = (
  | StdioOptions<Deps, Context>
  | HttpOptions<Deps, Context>
) &
  UseOptions<Deps, Context>;

/** Everything that a connection depends on. Runs whose configs are equal share a connection. */
export interface ConnectionConfig {
  endpoint: McpEndpoint;
  listTimeout: number;
  sampling: boolean;
  elicitation: boolean;
}

/** The options of one server, after validation. */
export interface McpSettings extends Omit<UseOptions, 'listTimeout'> {
  /** The server's name, which contains no secret. */
  name: string;
  /** How errors begin, such as `MCP server "docs"`. */
  label: string;
  connectionConfig(ctx: RunContext): Promise<ConnectionConfig>;
}

const useFields = {
  prefix: mustBe(
    '1 to 32 letters, digits, "_" or "-"',
    (prefix) => typeof prefix === 'string' && /^[\w-]{1,32}$/.test(prefix),
  ),
  filter: functionOption,
  approval: approvalOption,
  approvers: approversOption,
  policy: mustBe('an object', isObject),
  taskQueue: stringOption,
  listTimeout: anyValue,
  once: booleanOption,
  optional: booleanOption,
  instructions: booleanOption,
  resources: booleanOption,
  sampling: booleanOption,
  elicitation: booleanOption,
};
const useOptionsSchema = optionsSchema<UseOptions>(useFields);

// These two schemas check only the keys. `checkUseOptions` checks values later, so that its errors can name the server.
const useKeys = Object.fromEntries<unknown>(
  Object.keys(useFields).map((key) => [key, anyValue]),
) as OptionFields<UseOptions>;
const stdioOptionsSchema = optionsSchema<
  Omit<StdioOptions<unknown, unknown>, 'url' | 'headers' | 'auth' | 'transport'> & UseOptions
>({
  command: anyValue,
  args: anyValue,
  env: anyValue,
  cwd: anyValue,
  ...useKeys,
});
const httpOptionsSchema = optionsSchema<
  Omit<HttpOptions<unknown, unknown>, 'command' | 'args' | 'env' | 'cwd'> & UseOptions
>({
  url: anyValue,
  headers: anyValue,
  auth: anyValue,
  transport: anyValue,
  ...useKeys,
});

const PER_RUN = ['args', 'env', 'url', 'headers', 'auth'];
/**
 * Replaces a URL that only a run can give, so that the other options can be checked when the server is
 * defined.
 */
const PLACEHOLDER_URL = 'http://mcp';

export function parseMcpOptions(options: McpServerOptions): McpSettings {
  if (!isObject(options) || (options.command === undefined) === (options.url === undefined)) {
    invalidDefinition('mcpServer() needs either a command or a url.');
  }
  const [owner, schema] =
    options.url === undefined
      ? ['mcpServer({ command })', stdioOptionsSchema]
      : ['mcpServer({ url })', httpOptionsSchema];
  parseOrThrow(schema, options, owner);
  const given: [string, unknown][] = Object.entries(options);
  const fixed = given.filter(([key, value]) => !(PER_RUN.includes(key) && typeof value === 'function'));
  const known = parseEndpoint(owner, { url: PLACEHOLDER_URL, ...Object.fromEntries(fixed) });
  const name = options.prefix ?? (known.kind === 'stdio' ? programOf(known) : known.url.host);
  const label = `MCP server "${name}"`;

  async function endpoint(ctx: RunContext): Promise<McpEndpoint> {
    if (fixed.length === given.length) return known;
    const fields = given.map(async ([key, value]) => [
      key,
      PER_RUN.includes(key) && typeof value === 'function' ? await value(ctx) : value,
    ]);
    return parseEndpoint(label, Object.fromEntries(await Promise.all(fields)));
  }
  const use = Object.fromEntries(given.filter(([key]) => Object.hasOwn(useFields, key)));
  return toSettings({ name, label }, use, endpoint);
}

export function toSettings(
  names: Pick<McpSettings, 'name' | 'label'>,
  options: UseOptions,
  endpoint: (ctx: RunContext) => Awaitable<McpEndpoint>,
): McpSettings {
  const listTimeout = checkUseOptions(names.label, options);
  const { sampling = false, elicitation = false } = options;
  return {
    ...options,
    ...names,
    connectionConfig: async (ctx) => ({ endpoint: await endpoint(ctx), listTimeout, sampling, elicitation }),
  };
}

/** Validates the options, and returns `listTimeout` in milliseconds. */
export function checkUseOptions(owner: string, options: UseOptions): number {
  parseOrThrow(useOptionsSchema, options, owner);
  const { policy, listTimeout = '30s' } = options;
  mergePolicies(owner, policy);
  return toMillis(listTimeout, `${owner}: listTimeout`);
}

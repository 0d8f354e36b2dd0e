import { z } from 'zod';
import type { Awaitable, RunContext } from '../../agent/define/context.js';
import { type Duration, millisIn } from '../../agent/types/policies.js';
import { type OptionFields, parseOrThrow } from '../../schema/options.js';
import type { SandboxBackend } from './backend.js';
import { isPathPattern, parseHostPattern } from './url-patterns.js';

export interface SandboxOptions<Deps = unknown, Context = unknown> {
  /**
   * The requests that commands may send. The first rule that matches a request is used. Without rules there
   * is no network.
   */
  network?: readonly NetworkRule<Deps, Context>[];
  /** The longest that a command may take: 2 minutes by default, and 24 hours at most. */
  timeout?: Duration;
  /**
   * How many bytes of a command's output are kept, half from its start and half from its end. 30,000 by
   * default.
   */
  maxOutputBytes?: number;
  /** Environment variables for commands. The model can read them, so do not put secrets here. */
  env?: Readonly<Record<string, string>>;
  /** More of the worker's files and folders that commands may read, at the same paths. */
  readable?: readonly string[];
  /** The folder that holds the workspaces. The default is `workspaces` in `PERDURE_HOME`. */
  workspaces?: string;
  /** How long a workspace is kept after its last command. 7 days by default. */
  keepFor?: Duration;
  /** The tool's name. `shell` by default. */
  name?: string;
  /** The tool's description. The default description tells the model the limits and the network rules. */
  description?: string;
  /** Whether a person must approve the command first. */
  approval?: boolean | ((args: { command: string }, ctx: RunContext<Deps, Context>) => Awaitable<boolean>);
  /**
   * Never start a command twice. True by default if there is an approval rule, or a network rule that allows
   * more than reading.
   */
  once?: boolean;
  backend?: SandboxBackend;
}

export interface NetworkRule<Deps = unknown, Context = unknown> {
  /** `api.example.com`, `api.example.com:8443` or `*.example.com`. It means HTTPS, unless it starts with `http://`. */
  host: string;
  /** The HTTP methods that are allowed. When this is left out, all are allowed except `TRACE`. */
  methods?: readonly string[];
  /**
   * The paths that are allowed. `*` matches one segment, and a final `**` matches the rest. When this is left
   * out, all paths are allowed.
   */
  paths?: readonly string[];
  credential?: SandboxCredential<Deps, Context>;
  // A PEM file of the certificate authorities to trust for this host, instead of Node's.
  /** A PEM file of the authorities to trust for this host, in place of Node's. */
  caFile?: string;
}

/** A secret that the proxy adds to a rule's requests. It needs either `env` or `secret`. */
export interface SandboxCredential<Deps = unknown, Context = unknown> {
  /** The worker's environment variable that has the secret. `<env>_FILE` may name a file instead. */
  env?: string;
  /** Returns the secret for a run. It is called on the worker, at most once for each rule and command. */
  secret?: (ctx: RunContext<Deps, Context>) => Awaitable<string | undefined>;
  /** The header that carries the secret. `Authorization` by default. */
  header?: string;
  /**
   * The text before the secret. By default it is `Bearer ` in `Authorization`, and empty in other headers.
   */
  prefix?: string;
  /** Sends the secret as this user's password, by Basic authentication. */
  username?: string;
}

const PROXY_HEADERS = /^(host|connection|upgrade|(content|transfer|accept)-(length|encoding)|proxy-.*)$/i;

const variable = z
  .string()
  .regex(/^[A-Za-z_]\w{0,254}$/, 'Must be the name of a variable, such as "API_TOKEN"');
const text = z
  .string()
  .max(30_000)
  .refine((value) => !value.includes('\0'), 'Must hold no NUL character');
const path = text.min(1);
const callable = z.custom((value) => typeof value === 'function', 'Must be a function');

function duration(least: Duration, most: Duration) {
  const rule = `Must be from ${least} to ${most}, in milliseconds or as text such as "10m"`;
  return z
    .union([z.number(), z.templateLiteral([z.number(), z.enum(['ms', 's', 'm', 'h', 'd'])])], rule)
    .refine((value) => millisIn(value) >= millisIn(least) && millisIn(value) <= millisIn(most), rule);
}

const credentialSchema = z
  .strictObject({
    env: variable.describe(
      "The worker's variable that holds the secret. <env>_FILE may name a file instead.",
    ),
    header: z
      .string()
      .regex(/^[\w-]{1,100}$/, 'Must be the name of a header')
      .refine((name) => !PROXY_HEADERS.test(name), 'Is a header that the proxy sets itself')
      .optional()
      .describe('The header that carries the secret. Authorization by default.'),
    prefix: z
      .string()
      .regex(/^[ -~]{0,200}$/, 'Must be up to 200 printable ASCII characters')
      .optional()
      .describe('What comes before the secret. "Bearer " in Authorization, and nothing in other headers.'),
    username: z
      .string()
      .regex(/^[^:\r\n]{0,200}$/, 'Must be up to 200 characters, without ":"')
      .optional()
      .describe("Sends the secret as this user's password, by Basic authentication."),
  })
  .describe("A secret that the proxy adds to this rule's requests. Commands never see it.");

const ruleFields = {
  host: z
    .string()
    .refine(
      parseHostPattern,
      'Must be like "api.example.com", "*.example.com" or "http://localhost:8080", with no path',
    )
    .describe('A name, name:port or *.name. It means HTTPS, unless it starts with http://.'),
  methods: z
    .array(
      z
        .string()
        .regex(/^(?!TRACE$|CONNECT$)[A-Z-]+$/, 'Must be a method in capitals, but not TRACE or CONNECT'),
    )
    .min(1)
    .optional()
    .describe('The methods that are allowed. All but TRACE when left out.'),
  paths: z
    .array(
      path.refine(
        isPathPattern,
        'Must be a path with no query, where a segment may be "*", and the last "**"',
      ),
    )
    .min(1)
    .optional()
    .describe('The paths that are allowed. * is one segment, and a last ** is the rest. All when left out.'),
  caFile: path
    .optional()
    .describe("A PEM file of the authorities to trust for this host, in place of Node's."),
};

function checkCredential(
  { host, credential }: { host: string; credential?: Partial<Record<keyof SandboxCredential, unknown>> },
  ctx: z.RefinementCtx,
): void {
  if (!credential) return;
  const reject = (message: string) => ctx.addIssue({ code: 'custom', path: ['credential'], message });
  if (host.includes('*'))
    reject('Needs a host without "*", or whoever holds a name below it could get the secret');
  if ((credential.env === undefined) === (credential.secret === undefined))
    reject('Needs either env or secret');
  if (credential.prefix !== undefined && credential.username !== undefined)
    reject('Takes prefix or username, not both');
}

/** The options that can be written in JSON, and so in a profile. */
export const sandboxRulesSchema = z.strictObject({
  network: z
    .array(
      z.strictObject({ ...ruleFields, credential: credentialSchema.optional() }).superRefine(checkCredential),
    )
    .optional()
    .describe(
      'What commands may reach. The first rule that fits is used. Without rules there is no network.',
    ),
  timeout: duration('1ms', '24h').optional().describe('The longest that a command may take. 2m by default.'),
  maxOutputBytes: z
    .int()
    .min(100)
    .max(2 ** 24)
    .optional()
    .describe("How much of a command's output is kept, from its start and its end. 30,000 by default."),
  env: z.record(variable, text).optional().describe('Variables for commands. The model can read them.'),
  readable: z
    .array(path)
    .optional()
    .describe("More of the worker's files and folders that commands may read."),
  workspaces: path
    .optional()
    .describe('The folder that holds the workspaces. By default it is in PERDURE_HOME.'),
  keepFor: duration('1m', '3650d')
    .optional()
    .describe('How long a workspace is kept after its last command. 7d by default.'),
});

const credentialInCode = credentialSchema.extend({ env: variable.optional(), secret: callable.optional() });

const sandboxOptionsSchema = sandboxRulesSchema.extend({
  network: z
    .array(
      z.strictObject({ ...ruleFields, credential: credentialInCode.optional() }).superRefine(checkCredential),
    )
    .optional(),
  name: z.string().optional(),
  description: z.string().optional(),
  approval: z.union([z.boolean(), callable], 'Must be a boolean or a function').optional(),
  once: z.boolean().optional(),
  backend: z
    .custom<SandboxBackend>((value) => typeof Object(value).run === 'function', 'Must have a run function')
    .optional(),
} satisfies OptionFields<Omit<SandboxOptions, Exclude<keyof typeof sandboxRulesSchema.shape, 'network'>>>);

type Defaulted = 'name' | 'network' | 'timeout' | 'maxOutputBytes' | 'env' | 'readable' | 'keepFor';
export type SandboxSettings = SandboxOptions & Required<Pick<SandboxOptions, Defaulted>>;

export function parseSandboxOptions(options: unknown): SandboxSettings {
  const given = parseOrThrow(
    sandboxOptionsSchema,
    options,
    'The sandbox',
    'invalid_definition',
  ) as SandboxOptions;
  const { name = 'shell', network = [], timeout = '2m', maxOutputBytes = 30_000 } = given;
  const { env = {}, readable = [], keepFor = '7d' } = given;
  return { ...given, name, network, timeout, maxOutputBytes, env, readable, keepFor };
}

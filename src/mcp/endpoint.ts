import type { OAuthService } from '../agent/define/oauth-service.js';
import { invalidDefinition } from '../agent/types/errors.js';
import { isObject } from '../agent/types/json.js';
import type { Fields } from '../agent/types/json-fields.js';
import type { OAuthSettings, UserToken } from '../agent/types/oauth.js';
import { anyValue, optionsSchema, parseOrThrow } from '../schema/options.js';

export interface StdioEndpoint {
  kind: 'stdio';
  command: string;
  args: string[];
  env: Record<string, string>;
  cwd: string | undefined;
  /**
   * The values of the variables that an MCP file's entry referred to. A server might quote such a value on
   * its own.
   */
  expandedValues?: string[];
}

export interface HttpEndpoint {
  kind: 'http';
  url: URL;
  headers: Record<string, string>;
  transport: 'http' | 'sse' | undefined;
  auth: Credentials | undefined;
  /** Set in place of `auth` for a server that is used for each run's user. */
  service?: OAuthSettings;
  /** The user whose connection this is. It is set whenever `service` is, just before the pool is asked. */
  user?: UserToken;
  expandedValues?: string[];
}

/** A server's location and credentials. All of a server's secrets are in this object. */
export type McpEndpoint = StdioEndpoint | HttpEndpoint;

/** OAuth client credentials. They are sent to `issuer` and to no other authorization server. */
export type Credentials = { issuer: string; clientId: string; scope?: string } & (
  | { clientSecret: string; privateKey?: never; algorithm?: never }
  | { /** PKCS #8, in PEM. */ privateKey: string; algorithm: string; clientSecret?: never }
);

/** Validates the options that locate a server. An error never quotes a value that could be a secret. */
export function parseEndpoint(owner: string, fields: Fields): McpEndpoint {
  return fields.command === undefined ? parseHttp(owner, fields) : parseStdio(owner, fields);
}

/** Returns only the program's name, even when a whole command line was given as the command by mistake. */
export function programOf({ command }: StdioEndpoint): string {
  const [program = ''] = command.trim().split(/[\s=]/);
  return program.split(/[\\/]/).at(-1) || 'command';
}

function parseStdio(owner: string, { command, args = [], env, cwd }: Fields): StdioEndpoint {
  if (!isText(command) || !command.trim())
    invalidDefinition(`${owner}: command must be the name or path of a program.`);
  if (!Array.isArray(args) || !args.every(isText))
    invalidDefinition(`${owner}: args must be a list of strings.`);
  if (cwd !== undefined && !isText(cwd)) invalidDefinition(`${owner}: cwd must be a string.`);
  return { kind: 'stdio', command, args: [...args], env: parseRecord(`${owner}: env`, env), cwd };
}

function parseHttp(owner: string, fields: Fields): HttpEndpoint {
  const url = parseUrl(`${owner}: url`, fields.url);
  const headers = parseRecord(`${owner}: headers`, fields.headers);
  for (const [name, value] of Object.entries(headers)) {
    if (!/^[\w!#$%&'*+.^`|~-]+$/.test(name))
      invalidDefinition(`${owner}: headers has a name that HTTP does not allow.`);
    if (/[^\t -~\x80-\xff]/.test(value.trim())) {
      invalidDefinition(`${owner}: headers.${name} has a character that HTTP does not allow.`);
    }
  }
  const { transport, auth } = fields;
  if (transport !== undefined && transport !== 'http' && transport !== 'sse') {
    invalidDefinition(`${owner}: transport must be "http" or "sse".`);
  }
  if (isOAuthService(auth))
    return { kind: 'http', url, headers, transport, auth: undefined, service: auth.settings };
  return {
    kind: 'http',
    url,
    headers,
    transport,
    auth: auth === undefined ? undefined : parseCredentials(`${owner}: auth`, auth),
  };
}

function isOAuthService(auth: unknown): auth is OAuthService {
  return isObject(auth) && auth.kind === 'oauth' && isObject(auth.settings);
}

function parseUrl(name: string, given: unknown): URL {
  const url = URL.canParse(String(given)) ? new URL(String(given)) : undefined;
  return url && /^https?:$/.test(url.protocol)
    ? url
    : invalidDefinition(`${name} must be an http:// or https:// URL.`);
}

const credentialsSchema = optionsSchema<Credentials>({
  issuer: anyValue,
  clientId: anyValue,
  clientSecret: anyValue,
  privateKey: anyValue,
  algorithm: anyValue,
  scope: anyValue,
});

function parseCredentials(name: string, given: unknown): Credentials {
  parseOrThrow(credentialsSchema, given, name);
  const { issuer = '', clientId, clientSecret, privateKey, algorithm, scope } = parseRecord(name, given);
  parseUrl(`${name}.issuer`, issuer);
  if (!clientId) invalidDefinition(`${name} needs a clientId.`);
  if (clientSecret && !privateKey) return { issuer, clientId, scope, clientSecret };
  if (privateKey && algorithm && !clientSecret) return { issuer, clientId, scope, privateKey, algorithm };
  return invalidDefinition(`${name} needs either a clientSecret, or a privateKey and its algorithm.`);
}

/**
 * Undefined values are dropped, so that `process.env.NAME` can be passed directly. Keys are sorted, so that
 * equal records share a connection.
 */
function parseRecord(name: string, record: unknown = {}): Record<string, string> {
  // A Map or a Headers would read as empty, and the server would be sent nothing.
  if (!isObject(record) || Symbol.iterator in record)
    invalidDefinition(`${name} must be a plain object of strings.`);
  const entries = Object.entries(record).filter(([, value]) => value !== undefined);
  return Object.fromEntries(
    entries
      .sort(([a], [b]) => (a < b ? -1 : 1))
      .map(([key, value]) => [
        key,
        isText(value) ? value : invalidDefinition(`${name}.${key} must be a string with no NUL.`),
      ]),
  );
}

function isText(value: unknown): value is string {
  return typeof value === 'string' && !value.includes('\0');
}

import { existsSync } from 'node:fs';
import { isAbsolute } from 'node:path';
import { unescape as percentDecode } from 'node:querystring';
import type { Credentials, McpEndpoint } from './endpoint.js';

/** Some hosts put the API key in the URL's path. A shorter segment is taken for a word, such as "stream". */
const SHORTEST_PATH_KEY = 16;

/**
 * Lists the values of an endpoint that a server might quote back, in each encoding that it might use. The
 * longest come first, so that redacting a part of a secret does not leave the rest unrecognised.
 */
export function endpointSecrets(endpoint: McpEndpoint): string[] {
  const values =
    endpoint.kind === 'stdio'
      ? [...endpoint.args.filter((arg) => !isPath(arg)), ...Object.values(endpoint.env)]
      : [
          ...Object.values(endpoint.headers),
          ...secretsOfUrl(endpoint.url),
          ...secretsOfClient(endpoint.auth),
          ...(endpoint.user?.secrets ?? []),
        ];
  const forms = [...values, ...(endpoint.expandedValues ?? [])]
    .flatMap(partsOf)
    .flatMap((part) => [
      part,
      percentDecode(part),
      encodeURIComponent(part.toWellFormed()),
      JSON.stringify(part).slice(1, -1),
    ]);
  return [...new Set(forms)].sort((a, b) => b.length - a.length);
}

/**
 * Paths are not redacted. A server's errors name the folders that it serves, and the model needs those names
 * to correct its call.
 */
function isPath(arg: string): boolean {
  return isAbsolute(arg) && existsSync(arg);
}

/** Encodes the credentials in a URL for HTTP's Basic scheme. */
export function basicCredentials({ username, password }: URL): string | undefined {
  if (!username && !password) return undefined;
  return Buffer.from(`${percentDecode(username)}:${percentDecode(password)}`).toString('base64');
}

function secretsOfClient(auth: Credentials | undefined): string[] {
  if (auth?.clientSecret === undefined) return auth ? [auth.privateKey] : [];
  return [auth.clientSecret, Buffer.from(`${auth.clientId}:${auth.clientSecret}`).toString('base64')];
}

function secretsOfUrl(url: URL): string[] {
  return [
    url.username,
    url.password,
    basicCredentials(url) ?? '',
    url.search.slice(1),
    ...url.searchParams.values(),
    ...url.pathname.split('/').filter((segment) => segment.length >= SHORTEST_PATH_KEY),
  ];
}

/** A server may quote only the token of `Bearer token`, `--key=token` or `postgres://user:token@host`. */
function partsOf(value: string): string[] {
  const password = /:\/\/[^:/]*:([^@]+)@/.exec(value)?.[1] ?? '';
  return [value, password, ...value.split(/[\s=;,&"]+/)];
}

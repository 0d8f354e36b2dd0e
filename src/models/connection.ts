import { ModelError } from '../agent/types/errors.js';
import { type KeyOption, resolveKey } from './keys.js';

/** Where a provider's connection comes from when the options do not give it. */
export interface ConnectionDefaults {
  keyVariable: string;
  urlVariable: string;
  /**
   * The variables that the vendor's own tools read. They are used when `keyVariable` or `urlVariable` is not
   * set.
   */
  otherKeyVariables?: readonly string[];
  otherUrlVariables?: readonly string[];
  /** The variable from which the provider's SDK reads extra headers by itself. */
  headersVariable?: string;
  defaultUrl?: string;
  /** The path to add to a base URL that names only a host, as the vendor's own tools do. */
  rootPath?: string;
  keyIsOptional?: boolean;
  /**
   * Other vendors copy this API, so a custom `baseUrl` may be theirs. Such a URL is never sent the key from
   * the environment.
   */
  isImitated?: boolean;
}

export interface ModelConnectionOptions {
  /**
   * A key, or a function that the worker calls for one at each request. Left out, the provider's
   * `…_API_KEY` variable is read at each request, or else the file that `…_API_KEY_FILE` names.
   */
  apiKey?: KeyOption;
  /** The API's address. If it is left out, the provider's `…_BASE_URL` variable is read at each request. */
  baseUrl?: string;
  /** Headers to add to each request. Their values are treated as secrets. */
  headers?: Record<string, string>;
}

export interface ModelConnection {
  /** The key is empty for a server that needs none. */
  apiKey: string;
  baseUrl: string;
  headers: Record<string, string>;
  /** Whether the SDK may add the account and the headers that it finds in the environment. */
  usesEnvironment: boolean;
  /** The strings to redact from every error and warning. */
  secrets: string[];
}

const HEADER_NAME = /^[\w!#$%&'*+.^`|~-]+$/;
const HEADER_VALUE = /^[\t\x20-\x7e\x80-\xff]*$/;

export function baseUrlOf(
  provider: ConnectionDefaults,
  { baseUrl }: ModelConnectionOptions,
): string | undefined {
  return (
    baseUrl ??
    firstEnvValue(provider.urlVariable, ...(provider.otherUrlVariables ?? [])) ??
    provider.defaultUrl
  );
}

/** The value of the first of these environment variables that is not blank. */
export function firstEnvValue(...variables: string[]): string | undefined {
  return variables.map((name) => process.env[name]?.trim()).find(Boolean);
}

/**
 * Finds the URL, the key and the headers for one request. No error quotes a value, since any of them may be a
 * secret.
 */
export async function connectionFor(
  id: string,
  provider: ConnectionDefaults,
  options: ModelConnectionOptions,
): Promise<ModelConnection> {
  const configError = (why: string) => new ModelError(`Model "${id}" ${why}.`, { retryable: false });
  const { keyVariable, urlVariable, otherKeyVariables = [] } = provider;
  const keyVariables = [keyVariable, ...otherKeyVariables];

  const given = baseUrlOf(provider, options);
  if (given === undefined)
    throw configError(`has no base URL. Set ${urlVariable}, or give baseUrl to defineModel`);
  const url = URL.canParse(given) ? new URL(given) : undefined;
  if (!url || !/^https?:$/.test(url.protocol) || url.username || url.password || url.search) {
    throw configError(
      `needs an http or https base URL with no user, password or query. Check baseUrl or ${urlVariable}`,
    );
  }
  const baseUrl = url.pathname === '/' && provider.rootPath ? url.origin + provider.rootPath : given;
  const isOtherHost =
    provider.isImitated &&
    ![baseUrlOf(provider, {}), provider.defaultUrl].some(
      (own) => own && URL.canParse(own) && new URL(own).origin === url.origin,
    );

  if (isOtherHost && options.apiKey === undefined) {
    throw configError(`has its own baseUrl, which is never sent ${keyVariable}. Give it an apiKey too`);
  }
  const apiKey = await firstKey(options.apiKey, keyVariables);
  if (!apiKey && options.apiKey !== undefined) {
    throw configError(`was given an empty apiKey. Give it a value, or leave it out and set ${keyVariable}`);
  }
  if (!apiKey && !provider.keyIsOptional) {
    throw configError(`has no API key. Set ${keyVariables.join(' or ')}, or give apiKey to defineModel`);
  }
  if (!HEADER_VALUE.test(apiKey)) {
    throw configError(
      `has an API key with a character that HTTP cannot carry. Check apiKey or ${keyVariable}`,
    );
  }

  const headers = Object.entries(options.headers ?? {}).map(([name, value]) => [name, value.trim()] as const);
  if (headers.some(([name, value]) => !HEADER_NAME.test(name) || !HEADER_VALUE.test(value))) {
    throw configError('has a header with a character that HTTP cannot carry');
  }

  const envHeaderValues = (process.env[provider.headersVariable ?? ''] ?? '')
    .split('\n')
    .map((line) => line.replace(/^.*?:/, '').trim());
  return {
    apiKey,
    baseUrl,
    headers: Object.fromEntries(headers),
    usesEnvironment: provider.headersVariable !== undefined && !isOtherHost,
    secrets: encodedFormsOf([apiKey, ...headers.map(([, value]) => value), ...envHeaderValues]),
  };
}

/**
 * Lists the forms in which a server may echo these secrets. The longest come first, in case one contains
 * another.
 */
export function encodedFormsOf(secrets: readonly string[]): string[] {
  return secrets
    .flatMap((secret) => [secret, secret.replace(/^\S+\s+/, '')])
    .flatMap((secret) => [
      secret,
      JSON.stringify(secret).slice(1, -1),
      encodeURIComponent(secret.toWellFormed()),
    ])
    .sort((a, b) => b.length - a.length);
}

async function firstKey(option: KeyOption | undefined, variables: readonly string[]): Promise<string> {
  for (const variable of variables) {
    const key = await resolveKey(option, variable);
    if (key || option !== undefined) return key ?? '';
  }
  return '';
}

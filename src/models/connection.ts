import { ModelError } from '../agent/errors.js';
import { type KeyOption, resolveKey } from './keys.js';

/** Where a provider's connection comes from when the options do not give it. */
export interface ConnectionDefaults {
  keyVariable: string;
  urlVariable: string;
  /** Holds headers that the SDK adds by itself. */
  headersVariable: string;
  defaultUrl: string;
}

export interface ConnectionOptions {
  /** Left out, the provider's `…_API_KEY` variable is read at each request. */
  apiKey?: KeyOption;
  /** Left out, the provider's `…_BASE_URL` variable is read at each request. */
  baseUrl?: string;
  /** Added to each request. Their values are treated as secrets. */
  headers?: Record<string, string>;
}

export interface Connection extends Required<ConnectionOptions> {
  apiKey: string;
  /** What no message may hold. */
  secrets: string[];
}

const HEADER_NAME = /^[\w!#$%&'*+.^`|~-]+$/;
const HEADER_VALUE = /^[\t\x20-\x7e\x80-\xff]*$/;

/** Settles where a request goes. Its errors quote no value, since any of them may be a secret. */
export async function connectionFor(
  id: string,
  provider: ConnectionDefaults,
  options: ConnectionOptions,
): Promise<Connection> {
  const refuse = (why: string) => new ModelError(`Model "${id}" ${why}.`, { retryable: false });
  const { keyVariable, urlVariable } = provider;

  const apiKey = await resolveKey(options.apiKey, keyVariable);
  if (!apiKey) {
    throw refuse(
      options.apiKey === undefined
        ? `has no API key. Set ${keyVariable}, or give apiKey to defineModel`
        : `was given an empty apiKey. Give it a value, or leave it out and set ${keyVariable}`,
    );
  }
  if (!HEADER_VALUE.test(apiKey)) {
    throw refuse(`has an API key with a character that HTTP cannot carry. Check apiKey or ${keyVariable}`);
  }

  const baseUrl = options.baseUrl ?? (process.env[urlVariable]?.trim() || provider.defaultUrl);
  const url = URL.canParse(baseUrl) ? new URL(baseUrl) : undefined;
  if (!url || !/^https?:$/.test(url.protocol) || url.username || url.password || url.search) {
    throw refuse(
      `needs an http or https base URL with no user, password or query. Check baseUrl or ${urlVariable}`,
    );
  }

  const headers = Object.entries(options.headers ?? {}).map(([name, value]) => [name, value.trim()] as const);
  if (headers.some(([name, value]) => !HEADER_NAME.test(name) || !HEADER_VALUE.test(value))) {
    throw refuse('has a header with a character that HTTP cannot carry');
  }

  const added = (process.env[provider.headersVariable] ?? '')
    .split('\n')
    .map((line) => line.replace(/^.*?:/, '').trim());
  const values = [...headers.map(([, value]) => value), ...added];
  // A server may echo a token without its scheme. The longest go first, in case one holds another.
  const secrets = [apiKey, ...values.flatMap((value) => [value, value.replace(/^\S+\s+/, '')])]
    .flatMap((secret) => [secret, JSON.stringify(secret).slice(1, -1), encodeURIComponent(secret)])
    .sort((a, b) => b.length - a.length);
  return { apiKey, baseUrl, headers: Object.fromEntries(headers), secrets };
}

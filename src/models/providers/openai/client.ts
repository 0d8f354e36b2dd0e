import OpenAI from 'openai';
import type { ModelConnection } from '../../connection.js';
import { SDK_OPTIONS } from '../../pipeline/adapter.js';

/**
 * A client for other vendors. The SDK would add OpenAI's account and custom headers from the environment,
 * wherever the request goes.
 */
class ClientWithoutEnvironment extends OpenAI {
  constructor(options: NonNullable<ConstructorParameters<typeof OpenAI>[0]>) {
    super({ ...options, organization: null, project: null });
    this._options.defaultHeaders = options.defaultHeaders;
  }
}

export function openAiClient(connection: ModelConnection, fetch: typeof globalThis.fetch): OpenAI {
  const { apiKey, baseUrl, headers, usesEnvironment } = connection;
  return new (usesEnvironment ? OpenAI : ClientWithoutEnvironment)({
    ...SDK_OPTIONS,
    // The SDK wants a key even where none is sent.
    apiKey: apiKey || 'none',
    adminAPIKey: null,
    baseURL: baseUrl,
    defaultHeaders: apiKey ? headers : { authorization: null, ...headers },
    fetch,
  });
}

import Anthropic from '@anthropic-ai/sdk';
import { type Adapter, SDK_OPTIONS } from '../adapter.js';
import { read } from './reply.js';
import { build } from './request.js';
import { assemble } from './stream.js';
import { schemaRulesOf } from './traits.js';

export const adapter: Adapter = {
  rules: ({ name }) => ({ callId: /^[\w-]{1,64}$/, schemas: schemaRulesOf(name) }),
  build,
  async send(body, { apiKey, baseUrl, headers }, fetch) {
    const client = new Anthropic({
      ...SDK_OPTIONS,
      apiKey,
      baseURL: baseUrl,
      defaultHeaders: headers,
      fetch,
      streamIdleTimeout: null,
      // The SDK's spans would record errors before they are redacted.
      openTelemetry: false,
    });
    return client.messages.create(body as Anthropic.MessageCreateParams).asResponse();
  },
  assemble,
  read,
};

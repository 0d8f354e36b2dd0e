import Anthropic from '@anthropic-ai/sdk';
import { arrayOf, type Fields, fieldsOf } from '../../../agent/types/json-fields.js';
import { type Adapter, SDK_OPTIONS } from '../../pipeline/adapter.js';
import { ANTHROPIC_SCHEMAS } from './limits.js';
import { assemble, read, usageIn } from './reply.js';
import { build } from './request.js';

export const adapter: Adapter = {
  rules: () => ({ ...ANTHROPIC_SCHEMAS, onlyStrict: true, callId: /^[\w-]{1,64}$/, files: ['image', 'pdf'] }),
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
    const own = [
      new Headers(headers).get('anthropic-beta'),
      /^\s*anthropic-beta\s*:(.*)/im.exec(process.env.ANTHROPIC_CUSTOM_HEADERS ?? '')?.[1]?.trim(),
    ].find(Boolean);
    // If the caller names a version of a beta, no other version of that beta is added.
    const needed = betasFor(body).filter((beta) => !own?.includes(beta.replace(/[\d-]+$/, '')));
    const options = needed.length
      ? { headers: { 'anthropic-beta': [own ?? [], needed].flat().join(',') } }
      : {};
    return client.messages.create(body as object as Anthropic.MessageCreateParams, options).asResponse();
  },
  assemble,
  read,
  usageIn,
};

function betasFor({ mcp_servers, messages, thinking }: Fields): string[] {
  const blocks = arrayOf(messages).flatMap(({ content }) => arrayOf(content));
  return [
    ...(mcp_servers || blocks.some(({ type }) => type === 'mcp_tool_use') ? ['mcp-client-2025-11-20'] : []),
    ...(fieldsOf(thinking).block_binding ? ['thinking-binding-controls-2026-08-01'] : []),
  ];
}

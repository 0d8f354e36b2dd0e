import type { ResponseCreateParams } from 'openai/resources/responses/responses';
import type { Adapter } from '../../pipeline/adapter.js';
import { openAiClient } from '../openai/client.js';
import { OPENAI_SCHEMAS } from '../openai/wire-format.js';
import { jsonOf } from './input.js';
import { assemble, read, usageIn } from './reply.js';
import { build } from './request.js';

export const adapter: Adapter = {
  rules: () => ({ callId: /^[\w.:-]{1,64}$/, ...OPENAI_SCHEMAS, onlyStrict: false, files: ['image', 'pdf'] }),
  build,
  send: async (body, connection, fetch) =>
    openAiClient(connection, fetch)
      .responses.create(body as ResponseCreateParams, {
        body: jsonOf(body),
        headers: { 'content-type': 'application/json' },
      })
      .asResponse(),
  assemble,
  read,
  usageIn,
};

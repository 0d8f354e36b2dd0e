import type { ChatCompletionCreateParams } from 'openai/resources/chat/completions';
import type { Adapter } from '../adapter.js';
import { openAiClient } from '../openai/client.js';
import { OPENAI_SCHEMAS } from '../openai/traits.js';
import { dialectOf } from './dialects.js';
import { read } from './reply.js';
import { build } from './request.js';
import { assemble } from './stream.js';

export const adapter: Adapter = {
  rules: ({ connection }) => ({ callId: dialectOf(connection.baseUrl).callId, schemas: OPENAI_SCHEMAS }),
  build,
  send: async (body, connection, fetch) =>
    openAiClient(connection, fetch)
      .chat.completions.create(body as ChatCompletionCreateParams)
      .asResponse(),
  assemble,
  read,
};

import type { ChatCompletionCreateParams } from 'openai/resources/chat/completions';
import type { Adapter } from '../../pipeline/adapter.js';
import { openAiClient } from '../openai/client.js';
import { OPENAI_SCHEMAS } from '../openai/wire-format.js';
import { assemble, read, usageIn } from './reply.js';
import { build } from './request.js';

export const adapter: Adapter = {
  rules: ({ dialect }) => ({
    ...OPENAI_SCHEMAS,
    onlyStrict: false,
    callId: dialect.callId,
    files: ['image', 'pdf', 'audio'],
  }),
  build,
  send: async (body, connection, fetch) =>
    openAiClient(connection, fetch)
      .chat.completions.create(body as object as ChatCompletionCreateParams)
      .asResponse(),
  assemble,
  read,
  usageIn,
};

import { randomBytes } from 'node:crypto';
import { defineAgent, defineTool, file } from 'perdure';

const PNG = Buffer.from('89504e470d0a1a0a', 'hex');

export const gallery = defineAgent({
  name: 'gallery',
  model: 'openai:gpt-5',
  tools: [
    defineTool({
      name: 'photo',
      execute: () => file({ data: Buffer.concat([PNG, randomBytes(2 ** 20)]), mediaType: 'image/png' }),
    }),
  ],
});

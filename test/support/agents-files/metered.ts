import { defineAgent, defineModel, defineTool } from 'perdure';

export const metered = defineAgent({
  name: 'metered',
  model: defineModel('openai-chat:metered', { price: { input: 2, output: 8 } }),
  settings: { maxTokens: 2000 },
  tools: [defineTool({ name: 'look_up', local: true, execute: () => 'Found.' })],
  policies: { model: { heartbeatTimeout: '5s', initialDelay: 50 } },
});

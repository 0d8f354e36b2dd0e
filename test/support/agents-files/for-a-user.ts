import { defineAgent, defineTool, mcpServer } from 'perdure';
import { oauthService } from 'perdure/oauth';

const { service: options, api, mcp } = JSON.parse(process.env.OAUTH_SITE ?? '{}');
const service = oauthService(options);

const policy = { attempts: 2, initialDelay: 10 };

const tools = [
  defineTool({ name: 'fetch', execute: async (_, ctx) => (await service.fetch(ctx, api)).text() }),
  defineTool({
    name: 'tell',
    async execute(_, ctx) {
      const token = await service.token(ctx);
      ctx.progress({ message: `Using ${token}` });
      return { [token]: encodeURIComponent(token) };
    },
  }),
  defineTool({
    name: 'fail',
    policy,
    async execute(_, ctx) {
      const token = await service.token(ctx);
      throw new Error(`Refused ${token}`, { cause: new Error(`Sent ${token}`) });
    },
  }),
];

export const clerk = defineAgent({
  name: 'clerk',
  model: 'openai:gpt-5',
  tools: [
    ...tools,
    ...(mcp ? [mcpServer({ url: mcp, prefix: 'crm', auth: service, once: false, policy })] : []),
  ],
});

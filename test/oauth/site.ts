import { randomUUID } from 'node:crypto';
import { getRequestListener } from '@hono/node-server';
import { type Agent, defineAgent, defineTool, type Tool, type Toolset } from 'perdure';
import { type Client, connect, type Run } from 'perdure/client';
import { type OAuthService, type OAuthServiceOptions, oauthService } from 'perdure/oauth';
import { createHandler } from 'perdure/server';
import { functionModel, type TestEnvironment } from 'perdure/testing';
import { onTestFinished } from 'vitest';
import { serve } from '../support/mcp-servers.js';
import { QUICK } from '../support/temporal.js';
import { CLIENT, type Provider, startProvider } from './provider.js';

export const encryption = { keys: [Buffer.alloc(32, 7).toString('base64')] };

/** Calls the tool that the prompt names, with the JSON that follows the name, and answers with the result. */
export const model = functionModel(({ messages }) => {
  const last = messages.at(-1);
  if (last?.role === 'tool') return `${last.outcome}: ${JSON.stringify(last.content)}`;
  const [part] = last?.role === 'user' ? last.parts : [];
  const [, name = '', args] = /^(\S+) ?(.*)$/.exec(part?.type === 'text' ? part.text : '') ?? [];
  return name === 'nothing' ? 'Done.' : { calls: [{ name, args: JSON.parse(args || '{}') }] };
});

export function agentWith(tools: (Tool | Toolset)[], name = 'clerk'): Agent {
  return defineAgent({ name, model, tools, policies: { model: QUICK, tool: QUICK } });
}

export function whoAmI(service: OAuthService, { api }: Pick<Provider, 'api'>): Tool {
  return defineTool({
    name: 'who',
    execute: async (_, ctx) =>
      ((await (await service.fetch(ctx, api)).json()) as { account: string }).account,
  });
}

export async function outputOf(run: Run<unknown>): Promise<unknown> {
  return (await run.result()).output;
}

/**
 * Gives a test a provider, a task queue, and a server that has only a client. The server takes the cookie `NAME` or
 * `NAME/TENANT` for a sign-in. The service's name is new, so that tests which share a store share no grant.
 */
export async function openSite(env: TestEnvironment, { metadata = true, store = env.options.store } = {}) {
  const provider = await startProvider({ metadata });
  const options = { ...env.options, store, taskQueue: randomUUID(), encryption };
  const client = await connect(options);
  onTestFinished(() => client.close());
  const handler = createHandler({
    client,
    authenticate({ headers }) {
      const [name, tenant] = headers.get('cookie')?.split('/') ?? [];
      return name ? { name, roles: ['view', 'run'], ...(tenant && { tenant }) } : undefined;
    },
  });
  const { url } = await serve(getRequestListener(handler, { overrideGlobalObjects: false }));
  const name = `crm-${randomUUID().slice(0, 8)}`;
  const redirectUrl = new URL('/oauth/callback', url).href;
  const plain = { ...CLIENT, ...(metadata ? { issuer: provider.issuer } : provider.endpoints) };

  return {
    provider,
    client,
    options,
    name,
    redirectUrl,
    /** A service for an MCP server, with a client that registers itself. */
    mcpService: (more?: Partial<OAuthServiceOptions>) => oauthService({ name, redirectUrl, ...more }),
    plainService: (more?: Partial<OAuthServiceOptions>) =>
      oauthService({ name, redirectUrl, ...plain, ...more }),
    async startWorker(...agents: Agent[]) {
      const worker = await env.startWorker({ ...options, agents });
      onTestFinished(() => worker.shutdown());
      return worker;
    },
    start: (prompt: string, more?: Partial<Parameters<Client['start']>[1]>) =>
      client.start('clerk', { prompt, requester: 'rita', ...more }),
  };
}

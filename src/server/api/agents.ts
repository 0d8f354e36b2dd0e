import { z } from 'zod';
import { callerShape } from '../callers.js';
import { pageShape } from '../pages.js';
import { agentShape } from '../response-schemas.js';
import { ok, route } from '../route.js';

export const AGENT_ROUTES = [
  route({
    method: 'GET',
    path: '/v1/me',
    id: 'showCaller',
    summary: 'Who the server takes the caller to be',
    role: 'view',
    replies: ok(
      'The caller.',
      callerShape.extend({
        temporalUi: z.string().optional().describe("The namespace's page in Temporal's UI."),
      }),
    ),
    async handle({ access: { caller }, temporalUi }) {
      const { name, roles, tenant } = caller;
      return { name, roles, tenant, temporalUi: tenant === undefined ? temporalUi : undefined };
    },
  }),
  route({
    method: 'GET',
    path: '/v1/agents',
    id: 'listAgents',
    summary: 'List the agents and flows',
    role: 'view',
    replies: ok('All of them.', pageShape(agentShape)),
    handle: async ({ access }) => ({ items: await access.agents() }),
  }),
  route({
    method: 'GET',
    path: '/v1/agents/{agent}',
    id: 'showAgent',
    summary: 'Show an agent or a flow',
    role: 'view',
    replies: ok('The agent.', agentShape),
    handle: ({ access, params }) => access.agent(params.agent, 'view'),
  }),
];

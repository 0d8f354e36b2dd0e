import { z } from 'zod';
import { callerSchema } from '../callers.js';
import { pageSchema } from '../pages.js';
import { agentSchema } from '../response-schemas.js';
import { ok, route } from '../route.js';

export const AGENT_ROUTES = [
  route({
    method: 'GET',
    path: '/v1/me',
    id: 'showCaller',
    summary: 'Who the server takes the caller to be',
    role: 'view',
    responses: ok(
      'The caller.',
      callerSchema.extend({
        temporalUi: z.string().optional().describe("The namespace's page in Temporal's UI."),
      }),
    ),
    async handle({ access: { caller }, temporalUi }) {
      const { name, roles, groups, tenant } = caller;
      return { name, roles, groups, tenant, temporalUi: tenant === undefined ? temporalUi : undefined };
    },
  }),
  route({
    method: 'GET',
    path: '/v1/agents',
    id: 'listAgents',
    summary: 'List the agents and flows',
    role: 'view',
    responses: ok('All of them.', pageSchema(agentSchema)),
    handle: async ({ access }) => ({ items: await access.agents() }),
  }),
  route({
    method: 'GET',
    path: '/v1/agents/{agent}',
    id: 'showAgent',
    summary: 'Show an agent or a flow',
    role: 'view',
    responses: ok('The agent.', agentSchema),
    handle: ({ access, params }) => access.agent(params.agent, 'view'),
  }),
];

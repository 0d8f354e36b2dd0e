import type { AgentSummary } from '../../agent/define/agent-summary.js';
import { A2A_VERSION } from './wire.js';

const JSON_TYPE = 'application/json';

export function agentCard(agent: AgentSummary, baseUrl: string): object {
  const { name, flow, context, description = `The ${flow ? 'flow' : 'agent'} ${name}.` } = agent;
  const where = flow ? 'Its one data part' : 'The metadata "perdure.context" of a first message';
  const schema = context ? ` ${where} has this JSON Schema: ${JSON.stringify(context)}` : '';
  const url = `${baseUrl}/v1/agents/${name}/a2a`;
  return {
    name,
    description,
    // A2A requires a version, and an agent has none of its own.
    version: '1',
    supportedInterfaces: [{ url, protocolBinding: 'JSONRPC', protocolVersion: A2A_VERSION }],
    capabilities: { streaming: true, pushNotifications: false },
    securitySchemes: { token: { httpAuthSecurityScheme: { scheme: 'Bearer' } } },
    securityRequirements: [{ schemes: { token: { list: [] } } }],
    defaultInputModes: flow ? [JSON_TYPE] : ['text/plain', JSON_TYPE, '*/*'],
    defaultOutputModes: ['text/plain', JSON_TYPE],
    skills: [{ id: name, name, description: description + schema, tags: [flow ? 'flow' : 'agent'] }],
  };
}

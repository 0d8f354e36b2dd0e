import { toJsonSchema } from '../../schema/schema.js';
import type { JsonObject } from '../types/json.js';
import type { AgentRuntime } from './agent.js';

/** An agent or a flow, as those who start runs of it are told. */
export interface AgentSummary {
  name: string;
  description?: string;
  /** A flow takes no prompt. Its input is the context. */
  flow?: true;
  /** Missing when the agent takes any context, or one that JSON Schema cannot describe. */
  context?: JsonObject;
  contextRequired?: true;
}

export async function summarizeAgent(agent: AgentRuntime): Promise<AgentSummary> {
  const { name, description, contextSchema, checkContext, flow } = agent;
  const summary: AgentSummary = { name, description, flow: flow && true };
  if (!contextSchema) return summary;
  try {
    summary.context = toJsonSchema(contextSchema, 'The context') as JsonObject;
  } catch {
    // The worker still checks it, with the schema itself.
  }
  const without = await checkContext?.(undefined).catch(() => undefined);
  return without?.ok ? summary : { ...summary, contextRequired: true };
}

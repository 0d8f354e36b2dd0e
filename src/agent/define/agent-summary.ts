import { toJsonSchema } from '../../schema/schema.js';
import type { JsonObject } from '../types/json.js';
import type { AgentRuntime } from './agent.js';

/** Describes an agent or a flow to those who start its runs. */
export interface AgentSummary {
  name: string;
  description?: string;
  /** Set for a flow. A flow takes no prompt, and its input is the run's context. */
  flow?: true;
  /**
   * The JSON Schema of the context. It is missing when the agent takes any context, or when JSON Schema cannot describe
   * the context.
   */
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
    // The context cannot be described, but the worker still checks it with the original schema.
  }
  const without = await checkContext?.(undefined).catch(() => undefined);
  return without?.ok ? summary : { ...summary, contextRequired: true };
}

import type { UsageCounters } from './usage.js';

/** The replay log's entry for the outcome of a flow's step. Histories and the store record these field names. */
export interface DeliveredResult {
  /** The outcome's position in the order in which the flow's body receives outcomes. */
  place: number;
  /** The usage that `flow.usage` reports once the body has received the outcome. */
  usage: UsageCounters;
}

/**
 * The names of the steps that every flow has, and of a compensation's steps. They cannot clash with a user's tool, whose
 * name may not contain a colon.
 */
export const BUILT_IN = {
  agent: (name: string) => `agent:${name}`,
  checkpoint: (name: string) => `checkpoint:${name}`,
  ask: 'flow:ask',
  model: 'flow:model',
  memory: 'flow:memory',
  sleep: 'flow:sleep',
  compensate: (tool: string) => `compensate:${tool}`,
  settle: (tool: string) => `settle:${tool}`,
} as const;

export function isBuiltIn(tool: string): boolean {
  return tool.includes(':');
}

/** Whether the workflow computes the step's result itself, without running a tool. */
export function isMadeByWorkflow(tool: string): boolean {
  return tool === BUILT_IN.sleep || tool.startsWith(BUILT_IN.checkpoint(''));
}

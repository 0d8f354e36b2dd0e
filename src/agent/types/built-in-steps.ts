import type { UsageCounters } from './usage.js';

/** Where a step's outcome stands among those that its flow has been given, and the usage that came with it. */
export interface DeliveredResult {
  place: number;
  usage: UsageCounters;
}

/** The steps that every flow has. No tool of a user's can have a colon in its name. */
export const BUILT_IN = {
  agent: (name: string) => `agent:${name}`,
  checkpoint: (name: string) => `checkpoint:${name}`,
  ask: 'flow:ask',
  model: 'flow:model',
  memory: 'flow:memory',
  sleep: 'flow:sleep',
} as const;

export function isBuiltIn(tool: string): boolean {
  return tool.includes(':');
}

/** Whether the workflow makes the step's result itself, so that no tool stands behind it. */
export function isMadeByWorkflow(tool: string): boolean {
  return tool === BUILT_IN.sleep || tool.startsWith(BUILT_IN.checkpoint(''));
}

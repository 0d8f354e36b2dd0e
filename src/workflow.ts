export { agentRun } from './workflows/agent-run.js';
export type { AgentRunInput, AgentRunResult, AgentRunStatus } from './workflows/definitions.js';
export { decide, status } from './workflows/definitions.js';

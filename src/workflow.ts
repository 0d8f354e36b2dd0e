export type { FlowContext } from './agent/define/flow-types.js';
export { PerdureError, StopRun } from './agent/types/errors.js';
export { agentRun } from './workflows/agent-run.js';
export type { AgentRunInput, AgentRunResult, AgentRunStatus } from './workflows/definitions.js';
export { decide, finish, interrupt, send, status } from './workflows/definitions.js';
export { flowWorkflow } from './workflows/flow/flow-workflow.js';
export { graph } from './workflows/flow/graph.js';

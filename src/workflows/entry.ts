/** What the workflow bundle is built from: each export is a workflow type. */
export { agentRun } from './agent-run.js';

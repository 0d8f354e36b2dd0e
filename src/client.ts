export { connect } from './client/connect.js';
export type {
  Client,
  DecisionResult,
  Run,
  RunResult,
  RunStatus,
  RunSummary,
  StartOptions,
} from './client/types.js';
export type { ConnectionOptions } from './config.js';

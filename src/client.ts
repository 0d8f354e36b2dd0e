export type { AgentSummary } from './agent/define/agent-summary.js';
export { connect } from './client/connect.js';
export type { Data } from './client/data-types.js';
export { payloadCodec } from './client/payload-codec.js';
export type { Schedule, ScheduleOptions } from './client/schedule-types.js';
export type {
  AuditEntry,
  Client,
  DecisionResult,
  ForkOptions,
  ModelCall,
  Run,
  RunDiff,
  RunResult,
  RunStatus,
  RunSummary,
  StartOptions,
  Step,
  TurnResult,
} from './client/types.js';
export type { ConnectionOptions } from './config/config.js';

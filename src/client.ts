export type { AgentSummary } from './agent/define/agent-summary.js';
export type { OfferedTool } from './agent/define/offered-tools.js';
export type { Budget, BudgetOptions } from './agent/types/budgets.js';
export type { Compensation } from './agent/types/compensation.js';
export type { BulkOptions, BulkOutcome, RunFilter } from './client/bulk-types.js';
export { connect } from './client/connect.js';
export type { Data, Reconciled } from './client/data-types.js';
export type { Grant } from './client/grant-types.js';
export type { PartialOutput } from './client/partial-output.js';
export { payloadCodec } from './client/payload-codec.js';
export type { Schedule, ScheduleOptions } from './client/schedule-types.js';
export type {
  AuditEntry,
  Client,
  ConversationOptions,
  DecisionOptions,
  DecisionResult,
  EventOptions,
  ForkOptions,
  ModelCall,
  Run,
  RunDiff,
  RunResult,
  RunStatus,
  RunSummary,
  RunsOptions,
  SentMessage,
  StartOptions,
  Step,
  TurnResult,
  WaitsOptions,
} from './client/types.js';
export { UnconfirmedError } from './client/unconfirmed.js';
export type { ConnectionOptions } from './config/config.js';

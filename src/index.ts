export type { Agent, AgentOptions, Instructions, OutputValidator } from './agent/define/agent.js';
export { defineAgent } from './agent/define/agent.js';
export type {
  Capability,
  CapabilityOptions,
  ModelContext,
  RunEnd,
  ToolCall,
  ToolResult,
} from './agent/define/capability.js';
export { defineCapability } from './agent/define/capability.js';
export type { CompensationContext, RunContext, ToolContext } from './agent/define/context.js';
export { defineFlow } from './agent/define/flow.js';
export type { Flow } from './agent/define/flow-types.js';
export type { Output } from './agent/define/output.js';
export { defineOutput } from './agent/define/output.js';
export type { AnyAgent, OutputOfAgent, RunInput } from './agent/define/run-input.js';
export type { Metadata } from './agent/define/run-settings.js';
export { agentTool, handOff } from './agent/define/sub-agents.js';
export type { Tool, ToolOptions, ToolSource, Toolset } from './agent/define/tool.js';
export { defineTool } from './agent/define/tool.js';
export type { Limits } from './agent/loop/limits.js';
export type { Approval, ApproverRule, Approvers, Quorum } from './agent/types/approvers.js';
export type { Artifact, ArtifactSummary, Lineage } from './agent/types/artifacts.js';
export type { ErrorCode, Failure } from './agent/types/errors.js';
export {
  ModelError,
  ModelRetry,
  OutcomeUnknown,
  PerdureError,
  RunError,
  StopRun,
  ToolFailed,
} from './agent/types/errors.js';
export type { RunEvent } from './agent/types/events.js';
export type { Json, JsonObject, JsonSchema } from './agent/types/json.js';
export type { Memory, MemoryEntry, MemoryScope, MemoryVersion } from './agent/types/memory.js';
export type {
  AssistantMessage,
  AssistantPart,
  Citation,
  FileLink,
  FilePart,
  FinishReason,
  Message,
  NativePart,
  Prompt,
  ReasoningPart,
  SystemMessage,
  TextPart,
  ToolCallPart,
  ToolMessage,
  UserMessage,
  UserPart,
} from './agent/types/messages.js';
export type {
  Model,
  ModelDelta,
  ModelPrice,
  ModelRef,
  ModelReply,
  ModelRequest,
  ModelRequestOptions,
  ModelSettings,
  ProviderTool,
  ToolSpec,
} from './agent/types/model.js';
export type { Duration, Policies, Policy } from './agent/types/policies.js';
export type { Schema } from './agent/types/schema-types.js';
export type { RequestUsage, Usage } from './agent/types/usage.js';
export type {
  ApprovalWait,
  BudgetWait,
  ConsentWait,
  Decision,
  OutcomeAnswer,
  OutcomeWait,
  QuestionWait,
  ResultWait,
  RunState,
  Wait,
  WaitKind,
  WaitPolicy,
} from './agent/types/waits.js';
export type { RemoteAgentOptions } from './extensions/a2a/remote-agent.js';
export { remoteAgent } from './extensions/a2a/remote-agent.js';
export { compaction } from './extensions/capabilities/compaction.js';
export { guardrail } from './extensions/capabilities/guardrail.js';
export { largeResults } from './extensions/capabilities/large-results.js';
export { processHistory } from './extensions/capabilities/process-history.js';
export { embed } from './extensions/embeddings/embed.js';
export { toPydanticMessages } from './extensions/interchange/export.js';
export { fromPydanticMessages } from './extensions/interchange/import.js';
export { loadProfiles } from './extensions/profiles/load.js';
export type { Rails } from './extensions/profiles/rails.js';
export { defineRails } from './extensions/profiles/rails.js';
export type { SandboxBackend, SandboxCommand } from './extensions/sandbox/backend.js';
export type { SandboxOptions } from './extensions/sandbox/options.js';
export { sandbox } from './extensions/sandbox/sandbox.js';
export type { SkillSource } from './extensions/skills/skill.js';
export { skills } from './extensions/skills/skills.js';
export { defineToolset } from './extensions/toolsets/define-toolset.js';
export { memoryTools } from './extensions/toolsets/memory-tools.js';
export type { Services } from './extensions/toolsets/services.js';
export { defineServices } from './extensions/toolsets/services.js';
export { toolSearch } from './extensions/toolsets/tool-search.js';
export { file } from './files/file.js';
export { mcpConfig } from './mcp/config/mcp-config.js';
export type { McpServer, McpServerOptions } from './mcp/server.js';
export { mcpServer } from './mcp/server.js';
export type { ModelProfile } from './models/catalog/profile.js';
export { fromAiSdk } from './models/providers/ai-sdk/from-ai-sdk.js';
export { requestModel } from './models/request-model.js';
export { defineModel } from './models/resolve.js';

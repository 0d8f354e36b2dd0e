export type { RemoteAgentOptions } from './a2a/remote-agent.js';
export { remoteAgent } from './a2a/remote-agent.js';
export type { Agent, AgentOptions, Instructions, OutputValidator } from './agent/agent.js';
export { defineAgent } from './agent/agent.js';
export type { Artifact, ArtifactSummary, Lineage } from './agent/artifacts.js';
export type { Capability, CapabilityOptions } from './agent/capability.js';
export { defineCapability } from './agent/capability.js';
export type { RunContext, ToolContext } from './agent/context.js';
export type { ErrorCode, Failure } from './agent/errors.js';
export {
  ModelError,
  ModelRetry,
  OutcomeUnknown,
  PerdureError,
  RunError,
  StopRun,
  ToolFailed,
} from './agent/errors.js';
export type { RunEvent } from './agent/events.js';
export { file } from './agent/file.js';
export { defineFlow } from './agent/flow.js';
export type { Flow } from './agent/flow-types.js';
export type { Json, JsonSchema } from './agent/json.js';
export type { Limits } from './agent/loop/limits.js';
export type { Memory, MemoryEntry, MemoryScope, MemoryVersion } from './agent/memory.js';
export type { FilePart, Message, Prompt } from './agent/messages.js';
export type { Model, ModelPrice, ModelReply, ModelRequest, ModelSettings } from './agent/model.js';
export type { Output } from './agent/output.js';
export { defineOutput } from './agent/output.js';
export type { Policies, Policy } from './agent/policy.js';
export type { ProviderTool } from './agent/provider-tools.js';
export type { Metadata } from './agent/run-input.js';
export { agentTool, handOff } from './agent/teams.js';
export type { Tool, ToolOptions, Toolset } from './agent/tool.js';
export { defineTool } from './agent/tool.js';
export type { Usage } from './agent/usage.js';
export type { Decision, OutcomeAnswer, RunState, Wait, WaitPolicy } from './agent/waits.js';
export { compaction } from './capabilities/compaction.js';
export { guardrail } from './capabilities/guardrail.js';
export { largeResults } from './capabilities/large-results.js';
export { processHistory } from './capabilities/process-history.js';
export { embed } from './embeddings/embed.js';
export { toPydanticMessages } from './interchange/export.js';
export { fromPydanticMessages } from './interchange/import.js';
export { mcpConfig } from './mcp/config.js';
export type { McpServer, McpServerOptions } from './mcp/server.js';
export { mcpServer } from './mcp/server.js';
export { fromAiSdk } from './models/bridge/from-ai-sdk.js';
export type { ModelProfile } from './models/profile.js';
export { requestModel } from './models/request-model.js';
export { defineModel } from './models/resolve.js';
export { loadProfiles } from './profiles/load.js';
export type { Rails } from './profiles/rails.js';
export { defineRails } from './profiles/rails.js';
export type { SandboxBackend, SandboxCommand } from './sandbox/backend.js';
export type { SandboxOptions } from './sandbox/options.js';
export { sandbox } from './sandbox/sandbox.js';
export type { SkillSource } from './skills/skill.js';
export { skills } from './skills/skills.js';
export { defineToolset } from './toolsets/define-toolset.js';
export { memoryTools } from './toolsets/memory-tools.js';
export type { Services } from './toolsets/services.js';
export { defineServices } from './toolsets/services.js';
export { toolSearch } from './toolsets/tool-search.js';

/**
 * Span attributes in OpenTelemetry's GenAI conventions. The conventions are still in development, so their
 * names are written here and not imported.
 */
import type { Attributes } from '@opentelemetry/api';
import type { Model, ModelSettings } from '../agent/types/model.js';
import type { Usage, UsageCounters } from '../agent/types/usage.js';
import type { Decision } from '../agent/types/waits.js';
import { type RunRecord, rootOf } from '../store/records/runs.js';

/** The conventions' names for providers, where they differ from Perdure's. */
const PROVIDER_NAMES: ReadonlyMap<string, string> = new Map([
  ['openai-chat', 'openai'],
  ['azure', 'azure.ai.openai'],
  ['bedrock', 'aws.bedrock'],
  ['google', 'gcp.gemini'],
  ['google-cloud', 'gcp.vertex_ai'],
  ['mistral', 'mistral_ai'],
  ['xai', 'x_ai'],
]);

export function runAttributes(run: RunRecord): Attributes {
  return { 'perdure.run.id': run.id, 'gen_ai.conversation.id': rootOf(run) };
}

export function agentSpanOf({ agent, attributes }: RunRecord): [name: string, Attributes] {
  const [operation, key] = attributes.flow
    ? ['invoke_workflow', 'gen_ai.workflow.name']
    : ['invoke_agent', 'gen_ai.agent.name'];
  return [`${operation} ${agent}`, { 'gen_ai.operation.name': operation, [key]: agent }];
}

export function callAttributes(tool: string, callId: string, step: number): Attributes {
  return {
    'gen_ai.operation.name': 'execute_tool',
    'gen_ai.tool.name': tool,
    'gen_ai.tool.call.id': callId,
    'gen_ai.tool.type': 'function',
    'perdure.step': step,
  };
}

export function requestAttributes({ provider, name }: Model, settings: ModelSettings = {}): Attributes {
  return {
    'gen_ai.operation.name': 'chat',
    'gen_ai.provider.name': PROVIDER_NAMES.get(provider) ?? provider,
    'gen_ai.request.model': name,
    'gen_ai.request.max_tokens': settings.maxTokens,
    'gen_ai.request.temperature': settings.temperature,
    'gen_ai.request.top_p': settings.topP,
    'gen_ai.request.seed': settings.seed,
  };
}

/** Use these only on `chat` spans, since backends add them up over a trace. */
export function usageAttributes(usage: UsageCounters): Attributes {
  if (usage.tokensUnknown) return {};
  return {
    'gen_ai.usage.input_tokens': usage.inputTokens,
    'gen_ai.usage.output_tokens': usage.outputTokens,
    'gen_ai.usage.cache_read.input_tokens': usage.cacheReadTokens,
    'gen_ai.usage.cache_write.input_tokens': usage.cacheWriteTokens,
    'perdure.usage.cost_usd': usage.costUsd,
    'perdure.usage.estimated': usage.estimated,
  };
}

export function totalAttributes(usage: Usage): Attributes {
  return {
    'perdure.total.requests': usage.requests,
    'perdure.total.tool_calls': usage.toolCalls,
    'perdure.total.input_tokens': usage.inputTokens ?? undefined,
    'perdure.total.output_tokens': usage.outputTokens ?? undefined,
    'perdure.total.cost_usd': usage.costUsd ?? undefined,
    'perdure.total.known_cost_usd': usage.known?.costUsd,
    'perdure.total.unpriced_requests': usage.unpricedRequests,
  };
}

/** How a wait was decided, in one word. */
export function decisionLabel({ expired, aborted, coveredBy, approved }: Decision): string {
  if (expired) return 'expired';
  if (aborted) return 'aborted';
  if (coveredBy) return 'covered';
  return approved === undefined ? 'answered' : approved ? 'approved' : 'denied';
}

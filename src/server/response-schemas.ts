/** The schemas of the API's responses, for its OpenAPI document. */

import { z } from 'zod';
import type { AgentSummary } from '../agent/define/agent-summary.js';
import { jsonSchema, messageSchema } from '../agent/define/schemas.js';
import type { Approval, Quorum } from '../agent/types/approvers.js';
import type { ArtifactSummary } from '../agent/types/artifacts.js';
import type { Budget } from '../agent/types/budgets.js';
import type { Json, JsonObject } from '../agent/types/json.js';
import type { MemoryVersion, Origin } from '../agent/types/memory.js';
import type { Usage } from '../agent/types/usage.js';
import type { Decision, Wait } from '../agent/types/waits.js';
import type { RunStatus, RunSummary, Step } from '../client/types.js';
import { PROTOCOL_WAIT_RULES } from './wait-kinds.js';

/** The schemas that the document lists by name among its components. */
export const components = z.registry<{ id: string }>();

/** Defines a named schema. It compiles only if its fields are exactly those of `Type`. */
function component<Type>(id: string, fields: Record<keyof Type, z.ZodType>) {
  return z.object(fields).register(components as z.core.$ZodRegistry, { id });
}

const time = z.iso.datetime();
const optionalText = z.string().optional();
const nullableInt = z.int().nullable();
const optionalTrue = z.literal(true).optional();
const value = (jsonSchema as z.ZodType<Json>).optional();
const schema = z.record(z.string(), jsonSchema).optional() as z.ZodType<JsonObject | undefined>;
const labels = z.record(z.string(), z.union([z.string(), z.number(), z.boolean()])).optional();

export const RUN_STATES = ['running', 'waiting', 'completed', 'failed', 'cancelled'] as const;

export const transcriptMessageSchema = messageSchema.register(components, { id: 'Message' });

export const errorSchema = component<{ error: unknown }>('Error', {
  error: z.object({ code: z.string(), message: z.string() }),
});

export const usageSchema = component<Usage>('Usage', {
  requests: z.int(),
  toolCalls: z.int(),
  inputTokens: nullableInt,
  outputTokens: nullableInt,
  cacheReadTokens: nullableInt,
  cacheWriteTokens: nullableInt,
  costUsd: z.number().nullable(),
  estimated: z.boolean(),
  known: z
    .object({ inputTokens: z.int(), outputTokens: z.int(), costUsd: z.number() })
    .optional()
    .describe('When costUsd is null: the part that is known, and so the least that was used.'),
  unpricedRequests: z
    .int()
    .optional()
    .describe('When costUsd is null: the requests whose cost is not known.'),
});

export const failureSchema = z
  .looseObject({ code: z.string(), message: z.string() })
  .register(components, { id: 'Failure' });

export const agentSchema = component<AgentSummary>('Agent', {
  name: z.string(),
  description: optionalText,
  flow: optionalTrue,
  context: schema,
  contextRequired: optionalTrue,
});

const names = z.array(z.string()).optional();
const approvalSchema = component<Approval>('Approval', {
  by: optionalText,
  groups: names,
  note: optionalText,
  at: time,
});
export const neededSchema = z.array(z.object({ count: z.int(), groups: names }));

const quorumSchema = component<Quorum>('Quorum', {
  approvals: z.array(approvalSchema),
  needed: neededSchema,
  excluded: names,
  edits: z.boolean(),
  answer: value,
  escalatesAt: time.optional(),
  escalatedTo: names,
});

const amountSchema = z.object({ costUsd: z.number(), totalTokens: z.int() });

export const budgetSchema = component<Budget>('Budget', {
  tenant: z.string(),
  costUsd: z.number().optional(),
  totalTokens: z.int().optional(),
  per: z.enum(['day', 'month']),
  onExceeded: z.enum(['fail', 'wait']),
  spent: amountSchema,
  reserved: amountSchema,
  resetsAt: time,
});

export const decisionSchema = component<Decision>('Decision', {
  approved: z.boolean().optional(),
  args: value,
  note: optionalText,
  value,
  always: optionalTrue,
  coveredBy: optionalText,
  aborted: optionalTrue,
  expired: optionalTrue,
  partial: optionalTrue,
  approvals: z.array(approvalSchema).optional(),
  by: optionalText,
  groups: names,
  at: time,
});

const kinds = Object.keys(PROTOCOL_WAIT_RULES);

export const waitSchema = component<Wait>('Wait', {
  id: z.string(),
  runId: z.string(),
  agent: optionalText,
  step: z.int(),
  callId: optionalText,
  kind: z
    .string()
    .describe(`${kinds.slice(0, -1).join(', ')} or ${kinds.at(-1)}. Later releases may add kinds.`),
  tool: optionalText,
  args: value,
  reason: optionalText,
  question: optionalText,
  summary: optionalText,
  quorum: quorumSchema.optional(),
  tenant: optionalText,
  service: optionalText,
  user: optionalText,
  url: optionalText,
  idempotencyKey: optionalText,
  schema,
  offered: optionalTrue,
  fixedArgs: optionalTrue,
  openedAt: time,
  expiresAt: time.optional(),
  decision: decisionSchema.optional(),
  closed: optionalTrue,
});

export const runSchema = component<RunSummary>('Run', {
  id: z.string(),
  agent: z.string(),
  state: z.enum(RUN_STATES),
  step: z.int(),
  usage: usageSchema,
  spending: z.array(z.object({ agent: z.string(), model: z.string(), usage: usageSchema })).optional(),
  startedAt: time,
  endedAt: time.optional(),
  parent: optionalText,
  handedTo: optionalText,
  flow: optionalTrue,
  forkOf: z.object({ runId: z.string(), from: z.int() }).optional(),
  conversation: z.object({ turn: z.int(), idle: z.boolean() }).optional(),
  metadata: labels,
  error: failureSchema.optional(),
  compensation: z.enum(['running', 'waiting', 'completed', 'incomplete', 'stopped']).optional(),
});

export const runStatusSchema = component<RunStatus>('RunStatus', {
  ...runSchema.shape,
  waits: z.array(waitSchema),
  lastEvent: z.int(),
  turnEvent: z.int().optional(),
  output: value,
  lateResults: z.array(transcriptMessageSchema).optional(),
});

export const stepSchema = component<Step>('Step', {
  step: z.int(),
  agent: z.string(),
  inherited: optionalTrue,
  reply: transcriptMessageSchema.optional(),
  metadata: labels,
  calls: z.array(
    z.object({
      id: z.string(),
      tool: z.string(),
      args: jsonSchema,
      result: transcriptMessageSchema.optional(),
      subAgentRun: optionalText,
    }),
  ),
});

export const eventSchema = z
  .looseObject({ offset: z.int(), at: time, type: z.string() })
  .describe('Its other fields depend on its type. Later releases may add types.')
  .register(components, { id: 'Event' });

export const originSchema = component<Origin>('Origin', {
  runId: z.string(),
  runDeleted: optionalTrue,
  agent: z.string(),
  step: z.int(),
  callId: optionalText,
  tool: optionalText,
});

export const artifactSchema = component<ArtifactSummary>('Artifact', {
  id: z.string(),
  name: z.string(),
  version: z.int(),
  kind: z.enum(['json', 'file']),
  type: z.string(),
  bytes: z.int(),
  at: time,
  by: originSchema,
});

export const memorySchema = component<MemoryVersion>('MemoryVersion', {
  key: z.string(),
  version: z.int(),
  at: time,
  by: originSchema.optional(),
  value,
  deleted: optionalTrue,
});

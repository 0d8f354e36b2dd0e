/** A2A 1.0 over JSON-RPC: the schemas of requests, and the types of responses. */
import { z } from 'zod';
import { jsonSchema, labelSchema } from '../../agent/define/schemas.js';
import type { Json, JsonObject } from '../../agent/types/json.js';

export const A2A_VERSION = '1.0';

export const RPC_ERROR_CODES = {
  invalidRequest: -32600,
  unknownMethod: -32601,
  invalidParams: -32602,
  internal: -32603,
  unknownTask: -32001,
  notCancelable: -32002,
  noPush: -32003,
  unsupported: -32004,
  wrongVersion: -32009,
} as const;

export class RpcError extends Error {
  readonly code: number;

  constructor(kind: keyof typeof RPC_ERROR_CODES, message: string) {
    super(message);
    this.code = RPC_ERROR_CODES[kind];
  }
}

export const rpcRequestSchema = z.object({
  jsonrpc: z.literal('2.0'),
  id: z.union([z.string(), z.number()], 'Must be text or a number'),
  method: z.string().max(100),
  params: jsonSchema.optional(),
});

/** Makes a field optional. Protocol Buffers may write an unset field as empty or as null, or leave it out. */
function optionalField<T>(schema: z.ZodType<T>) {
  return z.preprocess((value) => (value === '' || value === null ? undefined : value), schema.optional());
}

const partSchema = z
  .object({
    text: z.string().optional(),
    raw: z
      .string()
      .refine((raw) => !/[^\w+/=-]/.test(raw), 'Must be base64')
      .optional(),
    url: z.string().optional(),
    data: jsonSchema.optional(),
    filename: optionalField(z.string()),
    mediaType: optionalField(z.string()),
  })
  .refine(
    ({ text, raw, url, data }) => [text, raw, url, data].filter((given) => given !== undefined).length === 1,
    'Must have exactly one of text, raw, url and data',
  );

const taskId = labelSchema(4000);

const messageSchema = z.object({
  messageId: labelSchema(200),
  contextId: optionalField(labelSchema(200)),
  taskId: optionalField(taskId),
  role: z.literal('ROLE_USER'),
  parts: z.array(partSchema).min(1).max(1000),
  metadata: optionalField(
    z.object({
      perdure: z
        .strictObject({ context: jsonSchema.optional(), conversation: z.boolean().optional() })
        .optional(),
    }),
  ),
});

export const sendParams = z.object({
  message: messageSchema,
  configuration: optionalField(
    z.object({
      returnImmediately: optionalField(z.boolean()),
      taskPushNotificationConfig: optionalField(jsonSchema),
    }),
  ),
});

export const taskParams = z.object({ id: taskId });

export const listParams = z.object({
  contextId: optionalField(labelSchema(200)),
  status: optionalField(z.string()),
  statusTimestampAfter: optionalField(z.iso.datetime({ offset: true })),
  pageSize: optionalField(z.int().min(1).max(100)),
  pageToken: optionalField(taskId),
  includeArtifacts: optionalField(z.boolean()),
});

export type CallerMessage = z.infer<typeof messageSchema>;

export type TaskPart = { text: string } | { data: Json };

export type TaskState =
  'SUBMITTED' | 'WORKING' | 'INPUT_REQUIRED' | 'COMPLETED' | 'FAILED' | 'CANCELED' | 'REJECTED';

export interface TaskStatus {
  state: `TASK_STATE_${TaskState}`;
  message?: { messageId: string; taskId: string; contextId: string; role: 'ROLE_AGENT'; parts: TaskPart[] };
  timestamp?: string;
}

export interface TaskArtifact {
  artifactId: string;
  parts: TaskPart[];
}

export interface Task {
  id: string;
  contextId: string;
  status: TaskStatus;
  artifacts?: TaskArtifact[];
  metadata: JsonObject;
}

type TaskIds = { taskId: string; contextId: string };

export type TaskUpdate =
  | { statusUpdate: TaskIds & { status: TaskStatus } }
  | { artifactUpdate: TaskIds & { artifact: TaskArtifact; append: boolean; lastChunk: boolean } };

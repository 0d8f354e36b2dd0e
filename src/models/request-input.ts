import { z } from 'zod';
import { providerToolsSchema } from '../agent/define/provider-tools.js';
import { promptedRequestSchema } from '../agent/define/schemas.js';
import type { Tool } from '../agent/define/tool.js';
import { isObject } from '../agent/types/json.js';
import { type Message, type Prompt, userMessage } from '../agent/types/messages.js';
import type {
  ModelDelta,
  ModelRequest,
  ModelSettings,
  ProviderTool,
  ReplyFormat,
  ToolSpec,
} from '../agent/types/model.js';
import { repairTranscript } from '../agent/types/repair-transcript.js';
import { checkDownloadOptions, type DownloadOptions } from '../files/download-options.js';
import { decodeHistoryFiles, resolvePromptFiles } from '../files/resolve-files.js';
import { encodeValue } from '../schema/encode-value.js';
import { lintCodeSchema } from '../schema/lint-code-schema.js';
import type { OptionFields } from '../schema/options.js';
import { parseOrThrow } from '../schema/options.js';

export interface RequestModelOptions {
  prompt?: Prompt;
  history?: readonly Message[];
  instructions?: string;
  /** The model is shown these tools, but none of them is executed. */
  tools?: readonly (ToolSpec | Tool<never, never>)[];
  toolChoice?: 'auto' | 'required';
  providerTools?: readonly ProviderTool[];
  /** The format to ask for. The reply's text is not parsed or checked against it. */
  format?: ReplyFormat;
  settings?: ModelSettings;
  /** Limits on the download of files that the prompt gives by URL. */
  downloads?: DownloadOptions;
  /** Overrides `settings.stream`. */
  stream?: boolean;
  onDelta?(delta: ModelDelta): void;
  signal?: AbortSignal;
}

const nameFields = {
  name: z.string().regex(/^[\w-]{1,64}$/, 'Must be 1 to 64 letters, digits, "_" or "-"'),
  description: z.string().optional(),
  strict: z.boolean().optional(),
};
const jsonSchema = (advice: string, isTrusted = (_: Record<string, unknown>) => false) =>
  z
    .record(z.string(), z.unknown(), `Must be a JSON Schema. For a zod schema, use ${advice}`)
    .superRefine((schema, ctx) => {
      const mistake = isTrusted(schema) ? undefined : lintCodeSchema(schema);
      if (mistake) ctx.addIssue(`Must be a JSON Schema, but ${mistake}`);
    })
    .transform((schema) => encodeValue(schema, 'A schema', { exact: true }) as Record<string, unknown>);

// A tool may come from an MCP server, so an unusual property is not treated as the caller's mistake.
const parametersSchema = jsonSchema('defineTool', ({ properties }) => isObject(properties));
const toolSpecSchema = z.strictObject({ ...nameFields, parameters: parametersSchema });
const formatSchema = z.discriminatedUnion('type', [
  z.strictObject({ type: z.literal('json') }),
  z.strictObject({ type: z.literal('json-schema'), ...nameFields, schema: jsonSchema('z.toJSONSchema') }),
]);

const optionsSchema = z
  .strictObject({
    // These four mean the same as for a run, so `promptedRequestSchema` checks them below.
    prompt: z.unknown().optional(),
    history: z.unknown().optional(),
    instructions: z.unknown().optional(),
    settings: z.unknown().optional(),
    tools: z
      .array(
        z.preprocess(
          (tool) => (isObject(tool) && isObject(tool.runtime) ? tool.runtime.spec : tool),
          toolSpecSchema,
        ),
      )
      .refine((tools) => new Set(tools.map(({ name }) => name)).size === tools.length, 'Names must differ')
      .default([]),
    toolChoice: z.enum(['auto', 'required']).default('auto'),
    providerTools: providerToolsSchema.optional(),
    format: formatSchema.optional(),
    downloads: z.unknown().optional(),
    stream: z.boolean().optional(),
    onDelta: z.custom((value) => typeof value === 'function', 'Must be a function').optional(),
    signal: z.instanceof(AbortSignal).optional(),
  } satisfies OptionFields<RequestModelOptions>)
  .refine(({ tools, toolChoice }) => toolChoice === 'auto' || tools.length > 0, {
    path: ['toolChoice'],
    message: '"required" needs at least one tool',
  });

export async function toModelRequest(options: RequestModelOptions): Promise<ModelRequest> {
  const what = 'The input of requestModel';
  const {
    tools,
    toolChoice,
    providerTools,
    format,
    stream,
    downloads: ___,
    onDelta: _,
    signal: __,
    ...rest
  } = parseOrThrow(optionsSchema, options, what, 'invalid_input');
  const content = { ...(encodeValue(rest, what, { exact: true }) as object), agent: 'none' };
  const {
    prompt,
    history = [],
    instructions,
    settings,
  } = parseOrThrow(promptedRequestSchema, content, what, 'invalid_input');
  const { downloads = {}, signal = new AbortController().signal } = options;
  checkDownloadOptions(downloads);
  const promptMessages =
    prompt === undefined ? [] : [userMessage(await resolvePromptFiles(prompt, downloads, signal))];
  return {
    instructions,
    messages: repairTranscript([...decodeHistoryFiles(history), ...promptMessages]),
    providerTools,
    format,
    tools,
    toolChoice,
    settings: { ...settings, ...(stream !== undefined && { stream }) },
  };
}

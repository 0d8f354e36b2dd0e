/** Tools that a run's caller describes and runs itself, such as those of a browser. */
import { z } from 'zod';
import { encodeValue } from '../../schema/encode-value.js';
import { parseOrThrow } from '../../schema/options.js';
import type { JsonSchema } from '../types/json.js';
import { defineTool, type Tool } from './tool.js';

/** A tool that the run's caller describes with `offerTools`, and runs itself. */
export interface OfferedTool {
  name: string;
  description?: string;
  /** The JSON Schema that the model is shown. Perdure does not check the arguments against it, so the caller must. */
  parameters?: JsonSchema;
}

const MAX_TOOLS = 100;
const MAX_BYTES = 256 * 1024;

const offerSchema = z
  .array(
    z.strictObject({
      name: z.string().regex(/^[\w-]{1,64}$/, 'Must be 1 to 64 letters, digits, "_" or "-"'),
      description: z.string().optional(),
      parameters: z.looseObject({ type: z.literal('object').optional() }).optional(),
    }),
  )
  .max(MAX_TOOLS)
  .refine((tools) => new Set(tools.map(({ name }) => name)).size === tools.length, 'Two tools have one name')
  .refine((tools) => Buffer.byteLength(JSON.stringify(tools)) <= MAX_BYTES, 'Must take at most 256 KiB');

export function parseOffer(given: unknown): OfferedTool[] {
  return parseOrThrow(
    offerSchema,
    encodeValue(given, 'The offer of tools'),
    'The offer of tools',
    'invalid_input',
  );
}

export function toOfferedTool({ name, description, parameters }: OfferedTool): Tool {
  // The worker never evaluates a caller's schema, because a slow regular expression in it could stall the worker.
  const tool = defineTool({ name, description, input: { type: 'object' }, external: true });
  const spec = { name, description, parameters: parameters ?? { type: 'object', properties: {} } };
  return { ...tool, runtime: { ...tool.runtime, spec, offered: true } };
}

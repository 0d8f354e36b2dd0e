import { z } from 'zod';
import type { JsonObject } from './json.js';

/** A tool that the provider defines. All but `memory` also run there, within the model's request. */
export type ProviderTool = (
  | {
      type: 'web_search';
      allowedDomains?: string[];
      blockedDomains?: string[];
      maxUses?: number;
      location?: { city?: string; region?: string; country?: string; timezone?: string };
    }
  | { type: 'web_fetch'; allowedDomains?: string[]; blockedDomains?: string[]; maxUses?: number }
  | { type: 'code_execution' }
  | { type: 'image_generation' }
  /** The agent's own tool named `memory` carries out the commands that the model was trained on. */
  | { type: 'memory' }
  /** An MCP server that the provider calls. No approval can gate it. */
  | { type: 'mcp'; name: string; url: string; authorization?: string; allowedTools?: string[] }
) & {
  /** Fields added to the tool's definition as they are, by provider. */
  providerOptions?: Record<string, JsonObject>;
};

const text = z.string().optional();
const providerOptions = z.record(z.string(), z.record(z.string(), z.json())).optional();
const web = {
  allowedDomains: z.array(z.string()).optional(),
  blockedDomains: z.array(z.string()).optional(),
  maxUses: z.int().positive().optional(),
  providerOptions,
};

export const providerToolsShape: z.ZodType<ProviderTool[]> = z.array(
  z.discriminatedUnion('type', [
    z.strictObject({
      type: z.literal('web_search'),
      location: z.strictObject({ city: text, region: text, country: text, timezone: text }).optional(),
      ...web,
    }),
    z.strictObject({ type: z.literal('web_fetch'), ...web }),
    z.strictObject({ type: z.enum(['code_execution', 'image_generation', 'memory']), providerOptions }),
    z.strictObject({
      type: z.literal('mcp'),
      name: z.string().regex(/^[\w-]{1,64}$/),
      url: z.url(),
      authorization: text,
      allowedTools: z.array(z.string()).optional(),
      providerOptions,
    }),
  ]),
);

import { z } from 'zod';
import type { ProviderTool } from '../types/model.js';

const text = z.string().optional();
const providerOptions = z.record(z.string(), z.record(z.string(), z.json())).optional();
const web = {
  allowedDomains: z.array(z.string()).optional(),
  blockedDomains: z.array(z.string()).optional(),
  maxUses: z.int().positive().optional(),
  providerOptions,
};

export const providerToolsSchema: z.ZodType<ProviderTool[]> = z.array(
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

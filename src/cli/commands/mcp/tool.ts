import type { Tool } from '@modelcontextprotocol/server';
import type { z } from 'zod';
import type { Client } from '../../../client.js';
import { parseOrThrow } from '../../../schema/options.js';
import { toJsonSchema } from '../../../schema/schema.js';

/** One call from the assistant. */
export interface Asking {
  client: Client;
  /** Goes on record with runs and decisions. */
  by: string;
  signal: AbortSignal;
  progress(message: string): Promise<void>;
}

/** A tool, as it is listed and as it is called. */
export interface Offer {
  tool: Tool;
  call(args: unknown, asking: Asking): Promise<Reply>;
}

export interface Reply {
  value: object;
  failed?: boolean;
}

export function offer<Args>(
  {
    input,
    ...tool
  }: Pick<Tool, 'name' | 'title' | 'description' | 'annotations'> & { input: z.ZodType<Args> },
  call: (args: Args, asking: Asking) => Promise<Reply>,
): Offer {
  return {
    tool: { ...tool, inputSchema: toJsonSchema(input, tool.name) as Tool['inputSchema'] },
    call: (args, asking) => call(parseOrThrow(input, args, 'The input', 'invalid_input'), asking),
  };
}

import type { Tool } from '@modelcontextprotocol/server';
import type { z } from 'zod';
import type { Client } from '../../../client.js';
import { parseOrThrow } from '../../../schema/options.js';
import { toJsonSchema } from '../../../schema/schema.js';
import type { DeciderFlags } from '../../flags/people.js';

/** What a tool is given for one call from the assistant. */
export interface McpCallContext {
  client: Client;
  /** The name that is recorded with the runs and decisions of this call. */
  by: string;
  /** The name and groups that the server was started with. Only these count under a rule for approvers. */
  decider: DeciderFlags;
  signal: AbortSignal;
  progress(message: string): Promise<void>;
}

/** A tool of this server: its entry in `tools/list`, and the function that runs it. */
export interface McpTool {
  tool: Tool;
  call(args: unknown, context: McpCallContext): Promise<McpToolResult>;
}

export interface McpToolResult {
  value: object;
  failed?: boolean;
}

export function defineMcpTool<Args>(
  {
    input,
    ...tool
  }: Pick<Tool, 'name' | 'title' | 'description' | 'annotations'> & { input: z.ZodType<Args> },
  call: (args: Args, context: McpCallContext) => Promise<McpToolResult>,
): McpTool {
  return {
    tool: { ...tool, inputSchema: toJsonSchema(input, tool.name) as Tool['inputSchema'] },
    call: (args, context) => call(parseOrThrow(input, args, 'The input', 'invalid_input'), context),
  };
}

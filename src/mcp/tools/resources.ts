import type { RunContext } from '../../agent/define/context.js';
import { ModelRetry, ToolFailed } from '../../agent/types/errors.js';
import { isObject, type JsonObject } from '../../agent/types/json.js';
import { McpFailure } from '../failure.js';
import { allPages } from '../session/all-pages.js';
import type { Fields } from '../session/connection.js';
import { toValue } from './results.js';
import { type ServerAccess, sendRequest } from './send-request.js';

/** A tool that is described as a server's are, and carried out here. */
export interface ResourceTool {
  entry: Fields & { name: string };
  run(line: ServerAccess, args: JsonObject, ctx: RunContext): Promise<unknown>;
}

const annotations = { readOnlyHint: true };

export const RESOURCE_TOOLS: readonly ResourceTool[] = [
  {
    entry: {
      name: 'list_resources',
      description: 'List the resources that can be read, and the URI templates for others.',
      inputSchema: { type: 'object', properties: {} },
      annotations,
    },
    run: async (line, _, ctx) => ({
      resources: await listAll(line, 'resources/list', 'resources', ctx),
      templates: await listAll(line, 'resources/templates/list', 'resourceTemplates', ctx),
    }),
  },
  {
    entry: {
      name: 'read_resource',
      description: 'Read a resource by its URI.',
      inputSchema: { type: 'object', properties: { uri: { type: 'string' } }, required: ['uri'] },
      annotations,
    },
    run: async (line, { uri }, ctx) => toValue(await readResource(line, String(uri), ctx)),
  },
];

/** Gives the contents in the form of a tool's result. */
export async function readResource(line: ServerAccess, uri: string, ctx: RunContext): Promise<Fields> {
  const { contents } = await sendRequest(line, { method: 'resources/read', params: { uri } }, ctx);
  return { content: [contents ?? []].flat().map((resource) => ({ type: 'resource', resource })) };
}

async function listAll(
  line: ServerAccess,
  method: string,
  field: string,
  ctx: RunContext,
): Promise<Fields[]> {
  const items: unknown[] = await allPages(field, (params) =>
    sendRequest(line, { method, params }, ctx),
  ).catch((error) => {
    // Many servers have only one of the two lists, and refuse the other method.
    if (error instanceof ModelRetry) return [];
    throw error instanceof McpFailure ? new ToolFailed(`${line.label} ${error.message}`) : error;
  });
  return items.filter(isObject).map(({ _meta, icons: _icons, ...shown }) => shown);
}

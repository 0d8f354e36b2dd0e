import type { RunContext } from '../../agent/define/context.js';
import { ModelRetry, ToolFailed } from '../../agent/types/errors.js';
import { isObject, type JsonObject } from '../../agent/types/json.js';
import type { Fields } from '../../agent/types/json-fields.js';
import { McpFailure } from '../failure.js';
import { allPages } from '../session/all-pages.js';
import { toValue } from './results.js';
import { type ServerAccess, sendRequest } from './send-request.js';

/** A tool that Perdure implements for a server's resources. `entry` describes it as a server would. */
export interface ResourceTool {
  entry: Fields & { name: string };
  run(access: ServerAccess, args: JsonObject, ctx: RunContext): Promise<unknown>;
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
    run: async (access, _, ctx) => ({
      resources: await listAll(access, 'resources/list', 'resources', ctx),
      templates: await listAll(access, 'resources/templates/list', 'resourceTemplates', ctx),
    }),
  },
  {
    entry: {
      name: 'read_resource',
      description: 'Read a resource by its URI.',
      inputSchema: { type: 'object', properties: { uri: { type: 'string' } }, required: ['uri'] },
      annotations,
    },
    run: async (access, { uri }, ctx) => toValue(await readResource(access, String(uri), ctx)),
  },
];

/** Reads a resource, and returns its contents in the form of a tool's result. */
export async function readResource(access: ServerAccess, uri: string, ctx: RunContext): Promise<Fields> {
  const { contents } = await sendRequest(access, { method: 'resources/read', params: { uri } }, ctx);
  return { content: [contents ?? []].flat().map((resource) => ({ type: 'resource', resource })) };
}

async function listAll(
  access: ServerAccess,
  method: string,
  field: string,
  ctx: RunContext,
): Promise<Fields[]> {
  const items: unknown[] = await allPages(field, (params) =>
    sendRequest(access, { method, params }, ctx),
  ).catch((error) => {
    // Many servers have only one of the two lists, and reject the method of the other.
    if (error instanceof ModelRetry) return [];
    throw error instanceof McpFailure ? new ToolFailed(`${access.label} ${error.message}`) : error;
  });
  return items.filter(isObject).map(({ _meta, icons: _icons, ...shown }) => shown);
}

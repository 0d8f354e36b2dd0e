import { z } from 'zod';
import { listSources } from '../../agent/define/list-tools.js';
import { outlineOf } from '../../agent/define/outline.js';
import {
  checkSources,
  defineTool,
  type Tool,
  type ToolSource,
  type Toolset,
} from '../../agent/define/tool.js';
import { isObject } from '../../agent/types/json.js';
import type { Message } from '../../agent/types/messages.js';
import type { ToolSpec } from '../../agent/types/model.js';
import { clip } from '../../agent/types/text.js';
import {
  anyValue,
  isWholeNumber,
  mustBe,
  nameOption,
  optionsSchema,
  parseOrThrow,
} from '../../schema/options.js';

export interface ToolSearchOptions<Deps, Context> {
  tools: readonly ToolSource<Deps, Context>[];
  /** The name of the search tool. `search_tools` by default. */
  name?: string;
  /** Say what kinds of tools there are to find, so that the model knows when to search. */
  description?: string;
  /** The most tools that one search finds. 5 by default. */
  limit?: number;
}

const toolSearchOptionsSchema = optionsSchema<ToolSearchOptions<unknown, unknown>>({
  tools: anyValue,
  name: nameOption('Tool').optional(),
  description: anyValue,
  limit: mustBe('a whole number, 1 or more', (limit) => isWholeNumber(limit, 1)),
});

const input = z.object({ query: z.string().describe('A few words for what the tool should do.') });

/**
 * Hides many tools from the model, and gives it one tool with which to search them. The tools that a search finds are
 * described to the model from the next step on.
 *
 * @example
 * const agent = defineAgent({ name: 'ops', tools: [toolSearch({ tools: [github, jira, aws] })] });
 */
export function toolSearch<Deps = unknown, Context = unknown>(
  options: ToolSearchOptions<Deps, Context>,
): Toolset<NoInfer<Deps>, NoInfer<Context>> {
  parseOrThrow(toolSearchOptionsSchema, options, 'toolSearch');
  const { tools: sources, name = 'search_tools', limit = 5 } = options as ToolSearchOptions<unknown, unknown>;
  checkSources('toolSearch', sources);
  const description = [
    'Find more tools. Those found can be called from your next reply on.',
    options.description,
  ]
    .filter(Boolean)
    .join(' ');

  return {
    kind: 'toolset',
    name,
    outline: [{ name }, ...outlineOf(sources)],
    async list(ctx, scope) {
      const { tools, instructions } = await listSources(`toolset "${name}"`, sources, ctx, scope);
      const search = defineTool({
        name,
        description,
        input,
        execute: async ({ query }) => ({
          [FOUND]: await rank(
            tools.map(({ runtime }) => runtime.spec),
            query,
            limit,
          ),
        }),
      });
      const hidden = new Map(tools.map((tool) => [tool.name, tool]));
      // Tools are listed in the order in which they were found, so that each request's list extends the previous
      // request's.
      const found = foundSoFar(await ctx.messages()).flatMap((toolName): Tool[] => {
        const tool = hidden.get(toolName);
        hidden.delete(toolName);
        return tool ? [tool] : [];
      });
      return {
        tools: [
          { ...search, runtime: { ...search.runtime, internal: true } },
          ...found,
          ...[...hidden.values()].map((tool) => ({ ...tool, hidden: true })),
        ],
        instructions,
      };
    },
  };
}

const FOUND = 'toolsFound';

/**
 * Reads the found tools from the transcript, so that they carry over to another worker or to a run that continues the
 * transcript.
 */
function foundSoFar(messages: readonly Message[]): string[] {
  return messages.flatMap((message) => {
    if (message.role !== 'tool') return [];
    const found = isObject(message.content) ? message.content[FOUND] : undefined;
    return Array.isArray(found)
      ? found.map((entry) => String(isObject(entry) && entry.name))
      : [message.tool];
  });
}

async function rank(
  specs: ToolSpec[],
  query: string,
  limit: number,
): Promise<{ name: string; description: string }[]> {
  const { default: MiniSearch } = await import('minisearch');
  const index = new MiniSearch({
    fields: ['name', 'description', 'parameters'],
    tokenize: (text) => text.replace(/(\p{Ll})(\p{Lu})/gu, '$1 $2').split(/[^\p{L}\p{N}]+/u),
    processTerm: (term) => term.toLowerCase().replace(/(?<=.{3})s$/, ''),
    searchOptions: {
      boost: { name: 3 },
      prefix: (term) => term.length > 3,
      fuzzy: (term) => term.length > 5 && 1,
    },
  });
  index.addAll(
    specs.map(({ name, description, parameters: { properties } }, id) => ({
      id,
      name,
      description,
      parameters: Object.keys(isObject(properties) ? properties : {}).join(' '),
    })),
  );
  const ranked = index.search(clip(query, 1000)).flatMap(({ id }) => specs[id] ?? []);
  const best = new Set([...specs.filter(({ name }) => name === query.trim()), ...ranked]);
  return [...best]
    .slice(0, limit)
    .map(({ name, description = '' }) => ({ name, description: clip(description, 300) }));
}

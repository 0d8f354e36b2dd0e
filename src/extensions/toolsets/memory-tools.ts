import { z } from 'zod';
import type { Awaitable, RunContext, ToolContext } from '../../agent/define/context.js';
import { defineTool, type Toolset } from '../../agent/define/tool.js';
import { invalidDefinition, ModelRetry, PerdureError } from '../../agent/types/errors.js';
import {
  type Memory,
  type MemoryConflict,
  type MemoryEntry,
  type MemoryScope,
  type MemoryWritten,
  NOTICES_PREFIX,
} from '../../agent/types/memory.js';
import { clip } from '../../agent/types/text.js';
import { booleanOption, optionsSchema, parseOrThrow, rule } from '../../schema/options.js';
import { defineToolset } from './define-toolset.js';

type ScopeChoice = MemoryScope | 'agent' | 'run';

export interface MemoryToolsOptions<Deps, Context> {
  /**
   * The scope that the tools use. A function can derive a tenant's namespace from the run's context. The model cannot
   * choose the scope.
   */
  scope: ScopeChoice | ((ctx: RunContext<Deps, Context>) => Awaitable<ScopeChoice>);
  /** Leaves out `memory_set` and `memory_delete`. */
  readOnly?: boolean;
}

const memoryToolsOptionsSchema = optionsSchema<MemoryToolsOptions<unknown, unknown>>({
  scope: rule(
    (scope) =>
      scope === 'agent' ||
      scope === 'run' ||
      (scope !== null && ['object', 'function'].includes(typeof scope)),
    "memoryTools needs a scope: 'agent', 'run', an object such as { namespace }, or a function.",
  ),
  readOnly: booleanOption,
});

const PAGE = 50;
const PREVIEW_BYTES = 200;

/**
 * Gives the model `memory_get`, `memory_list`, `memory_set` and `memory_delete`, within one scope.
 *
 * @example
 * const notes = memoryTools({
 *   scope: ({ context }: RunContext<unknown, { userId: string }>) => ({ namespace: `user/${context.userId}` }),
 * });
 */
export function memoryTools<Deps = unknown, Context = unknown>(
  options: MemoryToolsOptions<Deps, Context>,
): Toolset<NoInfer<Deps>, NoInfer<Context>> {
  parseOrThrow(memoryToolsOptionsSchema, options, 'memoryTools');
  const { scope, readOnly } = options as MemoryToolsOptions<unknown, unknown>;

  /**
   * An invalid scope is the author's mistake, and fails the run. An invalid key or value is sent back to the model to
   * correct.
   */
  async function withMemory<T>(ctx: ToolContext, use: (memory: Memory) => Promise<T>): Promise<T> {
    const chosen = typeof scope === 'function' ? await scope(ctx) : scope;
    // Falling back to the default scope would share one memory among all tenants.
    if (chosen === undefined) invalidDefinition('The scope function of memoryTools returned nothing.');
    return use(ctx.memory(chosen)).catch((error) => {
      throw error instanceof PerdureError && error.code === 'invalid_input'
        ? new ModelRetry(error.message)
        : error;
    });
  }

  const isOwn = (key: string) => !key.startsWith(NOTICES_PREFIX);
  const key = z
    .string()
    .refine(isOwn, 'This key is reserved. Choose another')
    .describe('A short name, such as "preferences/language".');
  const ifVersion = z
    .int()
    .optional()
    .describe('Write only if the key still has this version. 0 means only if it has no value.');
  const condition = (version?: number) => (version === undefined ? {} : { ifVersion: version });

  const reading = [
    defineTool({
      name: 'memory_get',
      description: 'Read the value that memory holds under a key, and its version.',
      input: z.object({ key }),
      execute: (args, ctx) => withMemory(ctx, async (memory) => forModel(await memory.get(args.key))),
    }),
    defineTool({
      name: 'memory_list',
      description: 'List the keys in memory, each with the start of its value.',
      input: z.object({
        prefix: z.string().optional().describe('Only keys that start with this.'),
        after: z.string().optional().describe('To get the next page, the "next" of the page before.'),
      }),
      async execute({ prefix, after }, ctx) {
        const found = await withMemory(ctx, (memory) =>
          memory.list({ prefix, after: after || undefined, limit: PAGE + 1 }),
        );
        const entries = found
          .slice(0, PAGE)
          .filter(({ key }) => isOwn(key))
          .map(({ key, version, value }) => ({
            key,
            version,
            preview: clip(JSON.stringify(value), PREVIEW_BYTES),
          }));
        return { entries, next: found.length > PAGE ? found[PAGE - 1]?.key : undefined };
      },
    }),
  ];
  // These tools are sequential, so that the calls in one reply take effect in the order in which the model wrote them.
  const writing = [
    defineTool({
      name: 'memory_set',
      description: 'Remember a value under a key, in place of any that it has.',
      input: z.object({ key, value: z.unknown().describe('Text, or any other JSON.'), ifVersion }),
      sequential: true,
      execute: (args, ctx) =>
        withMemory(ctx, async (memory) =>
          outcome(await memory.set(args.key, args.value, condition(args.ifVersion))),
        ),
    }),
    defineTool({
      name: 'memory_delete',
      description: 'Forget the value under a key.',
      input: z.object({ key, ifVersion }),
      sequential: true,
      execute: (args, ctx) =>
        withMemory(ctx, async (memory) => outcome(await memory.delete(args.key, condition(args.ifVersion)))),
    }),
  ];
  return defineToolset({ name: 'memory', tools: readOnly ? reading : [...reading, ...writing] });
}

/** Leaves out the entry's author, which would reveal the ids of other people's runs. */
function forModel(entry: MemoryEntry<unknown> | undefined) {
  return entry ? { found: true, version: entry.version, value: entry.value } : { found: false };
}

function outcome(result: MemoryWritten<unknown> | MemoryConflict<unknown>) {
  return result.ok
    ? { written: true, version: result.version }
    : { written: false, reason: 'The key does not have that version.', current: forModel(result.current) };
}

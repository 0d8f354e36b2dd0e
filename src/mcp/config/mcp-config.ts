import { createHash } from 'node:crypto';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { listSources } from '../../agent/define/list-tools.js';
import type { Toolset } from '../../agent/define/tool.js';
import { invalidDefinition, PerdureError } from '../../agent/types/errors.js';
import { checkUseOptions, toSettings, type UseOptions } from '../options.js';
import { createMcpServer } from '../server.js';
import { readServers, type ServerEntry } from './read-servers.js';
import { endpointFromEntry } from './server-entry.js';
import { entryRules, isToolAllowed } from './tool-rules.js';

/**
 * Gives an agent the servers in an `mcpServers` JSON file, each with its name as prefix. The file is read
 * on the worker. `options` apply to every server, or are made for each from its name.
 *
 * @example
 * const tools = [mcpConfig('./mcp.json', (server) => ({ approval: server === 'billing' }))];
 */
export function mcpConfig<Deps = unknown, Context = unknown>(
  file: string | URL,
  options: Omit<UseOptions<Deps, Context>, 'prefix'> | ((server: string) => UseOptions<Deps, Context>) = {},
): Toolset<NoInfer<Deps>, NoInfer<Context>> {
  if (!file || !(typeof file === 'string' || file instanceof URL))
    invalidDefinition("mcpConfig() needs a file's path.");
  const shown = file instanceof URL ? fileURLToPath(file) : file;
  const path = resolve(shown);
  if (typeof options !== 'function') checkUseOptions(`mcpConfig("${shown}")`, options as UseOptions);
  if ('prefix' in options)
    invalidDefinition(`mcpConfig("${shown}"): to choose prefixes, give a function as options.`);
  const optionsOf = (name: string) => (typeof options === 'function' ? options(name) : options) as UseOptions;
  return configuredServers({ path, shown }, () => readServers(path, shown), optionsOf);
}

/**
 * Makes one toolset of the servers that `readEntries` returns. The entries come from the file at `path`,
 * which errors call `shown`.
 */
export function configuredServers(
  { path, shown }: { path: string; shown: string },
  readEntries: () => Promise<ServerEntry[]>,
  optionsOf: (server: string) => UseOptions,
): Toolset {
  /** A server is reused while its entry stays the same, so that its tools are not converted at every step. */
  const cachedServers = new Map<string, { fingerprint: string; server: Toolset }>();

  async function serverFor(
    [name, entry, fileRules = []]: ServerEntry,
    warn: (text: string) => void,
  ): Promise<Toolset[]> {
    const label = `MCP server "${name}" in ${shown}`;
    const use = optionsOf(name);
    // This check rejects an options function that returns nothing, which would drop the approval rule.
    checkUseOptions(label, use);
    try {
      const endpoint = await endpointFromEntry(label, entry, path);
      const rules = [...fileRules, ...entryRules(label, entry)];
      const fingerprint = JSON.stringify([endpoint, rules]);
      const known = cachedServers.get(name);
      if (known?.fingerprint === fingerprint) return [known.server];
      const prefix = use.prefix ?? prefixOf(name);
      const filter: UseOptions['filter'] = (tool, ctx) =>
        isToolAllowed(rules, name, tool.name) && (!use.filter || use.filter(tool, ctx));
      const server = createMcpServer(toSettings({ name, label }, { ...use, prefix, filter }, () => endpoint));
      cachedServers.set(name, { fingerprint, server });
      return [server];
    } catch (error) {
      if (!use.optional || !(error instanceof PerdureError)) throw error;
      warn(`Going on without an optional server. ${error.message}`);
      return [];
    }
  }

  return {
    kind: 'toolset',
    name: shown,
    async list(ctx, scope) {
      const entries = await readEntries();
      const servers = await Promise.all(entries.map((entry) => serverFor(entry, scope.warn)));
      return listSources(shown, servers.flat(), ctx, scope);
    },
  };
}

/**
 * Derives a tool prefix from a server's name. A name that is too long or is not ASCII gets a hash, since two
 * servers could otherwise share a prefix.
 */
function prefixOf(name: string): string | undefined {
  const plain = name.replace(/[^\w-]/g, '_');
  if (plain.length <= 32 && /^[ -~]*$/.test(name)) return plain || undefined;
  return `${plain.slice(-23)}_${createHash('sha256').update(name).digest('hex').slice(0, 8)}`;
}

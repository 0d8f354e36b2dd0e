import { stat } from 'node:fs/promises';
import type { Agent } from '../../agent/define/agent.js';
import { invalidDefinition } from '../../agent/types/errors.js';
import { loadProfiles } from '../../extensions/profiles/load.js';
import type { Rails } from '../../extensions/profiles/rails.js';
import { loadModule } from './load-module.js';

/**
 * Loads the agents of a profile, of a folder of profiles, or of a module. A module may export them by name, as its
 * default, or in an array.
 */
export async function loadAgents(file: string, flags: { rails?: string } = {}): Promise<Agent[]> {
  const isFolder = (await stat(file).catch(() => undefined))?.isDirectory();
  if (isFolder || /\.(ya?ml|json)$/i.test(file)) {
    const rails = flags.rails ?? (process.env.PERDURE_RAILS || undefined);
    return loadProfiles(file, rails === undefined ? {} : { rails: await loadRails(rails) });
  }
  if (flags.rails !== undefined) invalidDefinition(`--rails is for profiles, and ${file} is code.`);
  const agents = [...new Set(agentsIn(await loadModule(file)))];
  if (agents.length === 0)
    invalidDefinition(`${file} exports no agent. Export one with: export const support = defineAgent({ … })`);
  return agents;
}

async function loadRails(file: string): Promise<Rails> {
  const exported = await loadModule(file);
  const values = [exported, exported.default, ...Object.values(exported)] as (Rails | undefined)[];
  const found = values.filter((value) => value?.kind === 'rails');
  if (found[0] && new Set(found.map((rails) => rails?.options)).size === 1) return found[0];
  return invalidDefinition(`${file} must export one set of rails, as in: export default defineRails({ … })`);
}

function agentsIn(exported: unknown): Agent[] {
  const membersOf = (value: unknown): unknown[] =>
    typeof value === 'object' && value !== null && !isAgent(value) ? Object.values(value) : [];
  // CommonJS exports arrive as the default export's members.
  const defaultExport = (exported as { default?: unknown } | undefined)?.default;
  return [defaultExport ?? exported, ...membersOf(exported), ...membersOf(defaultExport)]
    .flat()
    .filter(isAgent);
}

function isAgent(value: unknown): value is Agent {
  return (
    typeof value === 'object' &&
    value !== null &&
    Reflect.get(value, 'kind') === 'agent' &&
    'runtime' in value
  );
}

import { stat } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { createJiti } from 'jiti';
import type { Agent } from '../agent/agent.js';
import { refuse } from '../agent/definition.js';
import { cacheDirectory } from '../config.js';
import { messageWithPlace } from './failure.js';

/** Runs `file`, and returns the agents that it exports: by name, by default, or in an array. */
export async function loadAgents(file: string): Promise<Agent[]> {
  const path = resolve(file);
  const found = await stat(path).catch(() => undefined);
  if (!found) refuse(`${file} does not exist.`);
  if (found.isDirectory()) refuse(`${file} is a folder. Name the file that exports the agents.`);

  const jiti = createJiti(path, {
    alias: missingPackages(path),
    nativeModules: ['perdure', 'zod'],
    // The default may be the shared temporary folder, where another user could plant code.
    fsCache: join(cacheDirectory(), 'jiti'),
  });
  let exported: unknown;
  try {
    exported = await jiti.import(path);
  } catch (error) {
    refuse(`${file} cannot be loaded: ${messageWithPlace(error).replace(/\s*Require stack:.*/s, '')}`);
  }
  const agents = [...new Set(agentsIn(exported))];
  if (agents.length === 0)
    refuse(`${file} exports no agent. Export one with: export const support = defineAgent({ … })`);
  return agents;
}

function agentsIn(exported: unknown): Agent[] {
  const membersOf = (value: unknown): unknown[] =>
    typeof value === 'object' && value !== null && !isAgent(value) ? Object.values(value) : [];
  // CommonJS exports arrive as the default export's members.
  const fallback = (exported as { default?: unknown } | undefined)?.default;
  return [fallback ?? exported, ...membersOf(exported), ...membersOf(fallback)].flat().filter(isAgent);
}

function isAgent(value: unknown): value is Agent {
  return (
    typeof value === 'object' &&
    value !== null &&
    Reflect.get(value, 'kind') === 'agent' &&
    'runtime' in value
  );
}

/** Lends the CLI's own Perdure and zod to a file that has none installed beside it. */
function missingPackages(path: string): Record<string, string> {
  const { exports } = createRequire(import.meta.url)('../../package.json');
  const entries = Object.keys(exports).map((entry) => `perdure${entry.slice(1)}`);
  const lent = [
    ...(resolves('perdure', path) ? [] : entries),
    ...(resolves('zod', path) ? [] : ['zod', 'zod/v4']),
  ];
  return Object.fromEntries(lent.map((name) => [name, fileURLToPath(import.meta.resolve(name))]));
}

function resolves(name: string, from: string): boolean {
  try {
    return Boolean(createRequire(from).resolve(name));
  } catch {
    return false;
  }
}

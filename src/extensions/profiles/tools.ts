/** Everything that a profile gives its model to call. */
import { dirname, resolve } from 'node:path';
import { listOf, toolsOf as toolsOfCapabilities } from '../../agent/define/agent.js';
import { checkDistinct } from '../../agent/define/list-tools.js';
import type { ToolSource, Toolset } from '../../agent/define/tool.js';
import { configuredServers } from '../../mcp/config/mcp-config.js';
import { suggestion } from '../../schema/suggest.js';
import type { ParsedSource } from '../skills/skill.js';
import { SkillCache } from '../skills/skill-cache.js';
import { parseSource, skillsToolset } from '../skills/skills.js';
import { actionsFor } from '../toolsets/services.js';
import { withApprovals } from './approvals.js';
import type { Reading } from './reading.js';
import { shellOf } from './sandbox.js';

export async function toolsOf(reading: Reading): Promise<ToolSource[]> {
  const { profile, rails } = reading;
  const offered = (rails?.tools ?? []).map((source) => [source.name, source] as const);
  const named = [
    ...(profile.tools ?? []).map((name, index) => reading.claim(['tools', index], 'tool', name, offered)),
    ...toolsOfCapabilities((rails?.capabilities ?? []).map(({ options }) => options)),
  ];
  const sources = [
    ...new Set([...named, ...(await actionsOf(reading))]),
    ...(await shellOf(reading)),
    ...serversOf(reading),
    ...(await skillsOf(reading)),
  ];
  const own = sources.flatMap((source) =>
    source.kind === 'tool' ? [{ origin: 'the rails', ...source }] : [],
  );
  await reading.at(['tools'], () => checkDistinct(own));

  return withApprovals(reading, sources);
}

async function actionsOf(reading: Reading): Promise<ToolSource[]> {
  const services = reading.rails?.services;
  const offered = (services?.names ?? []).map((name) => [name, name as never] as const);
  const allowed: never[] = [];
  for (const [index, pattern] of (reading.profile.services ?? []).entries()) {
    const path = ['services', index];
    const names = services ? await reading.at(path, () => actionsFor(pattern, services.names)) : [pattern];
    allowed.push(...names.map((name) => reading.claim(path, 'action', name, offered)));
  }
  return services?.allow(...allowed) ?? [];
}

function serversOf(reading: Reading): Toolset[] {
  const { file, profile } = reading;
  const servers = new Map(Object.entries(profile.mcpServers ?? {}));
  if (!servers.size) return [];
  reading.needsTrust(['mcpServers'], "Name the rails' MCP servers under tools.");
  const path = resolve(file);
  return [...servers].map(([name, { cwd = '.', tools, optional, ...entry }]) => {
    const entries: [string, unknown][] = [
      [name, { ...entry, cwd: cwd.startsWith('$') ? cwd : resolve(dirname(path), cwd) }],
    ];
    const seen = new Set<string>();
    const filter = tools && ((tool: { name: string }) => seen.add(tool.name) && tools.includes(tool.name));
    const server = configuredServers(
      { path, shown: file },
      async () => entries,
      () => ({ optional, filter }),
    );
    return {
      ...server,
      name,
      async list(ctx, scope) {
        const listing = await server.list(ctx, scope);
        // An optional server that is away has shown none.
        for (const stray of tools?.filter((tool) => seen.size && !seen.has(tool)) ?? [])
          scope.warn(
            `${file}: mcpServers.${name}.tools: The server has no tool "${stray}". ${suggestion(stray, [...seen])}`,
          );
        return listing;
      },
    };
  });
}

async function skillsOf(reading: Reading): Promise<Toolset[]> {
  const offered = Object.entries(reading.rails?.skills ?? {});
  const sources: ParsedSource[] = [];
  for (const [index, source] of (reading.profile.skills ?? []).entries()) {
    const path = ['skills', index];
    if (typeof source !== 'string') {
      if ('git' in source) reading.needsTrust(path, "Name one of the rails' skills, or a folder.");
      sources.push(parseSource(source));
    } else if (offered.length && !/[./\\]/.test(source)) {
      sources.push(...listOf(reading.claim(path, 'skills', source, offered)).map(parseSource));
    } else {
      const folder = await reading.pathTo(path, source);
      const confinedTo = reading.rails && resolve(dirname(reading.file));
      // Read once now, so that a check or a deploy tells of each problem, and a missing folder stops it.
      const shelf = new SkillCache([{ folder, confinedTo }]);
      await reading.at(path, () => shelf.current((problem) => process.emitWarning(problem)));
      sources.push({ folder: resolve(folder), confinedTo });
    }
  }
  return sources.length ? [skillsToolset(sources)] : [];
}

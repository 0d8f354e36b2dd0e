/** Everything that a profile gives its model to call. */
import { dirname, resolve } from 'node:path';
import { capabilityTools, listOf } from '../../agent/define/agent.js';
import type { ToolSource, Toolset } from '../../agent/define/tool.js';
import { checkDistinct } from '../../agent/define/tool.js';
import { configuredServers } from '../../mcp/config/mcp-config.js';
import { suggestion } from '../../schema/suggest.js';
import type { ParsedSource } from '../skills/skill.js';
import { SkillCache } from '../skills/skill-cache.js';
import { parseSource, skillsToolset } from '../skills/skills.js';
import { actionsFor } from '../toolsets/services.js';
import { withApprovals } from './approvals.js';
import type { ProfileLoader } from './profile-loader.js';
import { shellOf } from './sandbox.js';

export async function profileTools(loader: ProfileLoader): Promise<ToolSource[]> {
  const { profile, rails } = loader;
  const offered = (rails?.tools ?? []).map((source) => [source.name, source] as const);
  const named = [
    ...(profile.tools ?? []).map((name, index) =>
      loader.takeFromRails(['tools', index], 'tool', name, offered),
    ),
    ...capabilityTools((rails?.capabilities ?? []).map(({ options }) => options)),
  ];
  const sources = [
    ...new Set([...named, ...(await actionsOf(loader))]),
    ...(await shellOf(loader)),
    ...serversOf(loader),
    ...(await skillsOf(loader)),
  ];
  const own = sources.flatMap((source) =>
    source.kind === 'tool' ? [{ origin: 'the rails', ...source }] : [],
  );
  await loader.withLocation(['tools'], () => checkDistinct(own));

  return withApprovals(loader, sources);
}

async function actionsOf(loader: ProfileLoader): Promise<ToolSource[]> {
  const services = loader.rails?.services;
  const offered = (services?.names ?? []).map((name) => [name, name as never] as const);
  const allowed: never[] = [];
  for (const [index, pattern] of (loader.profile.services ?? []).entries()) {
    const path = ['services', index];
    const names = services
      ? await loader.withLocation(path, () => actionsFor(pattern, services.names))
      : [pattern];
    allowed.push(...names.map((name) => loader.takeFromRails(path, 'action', name, offered)));
  }
  return services?.allow(...allowed) ?? [];
}

function serversOf(loader: ProfileLoader): Toolset[] {
  const { file, profile } = loader;
  const servers = new Map(Object.entries(profile.mcpServers ?? {}));
  if (!servers.size) return [];
  loader.forbidOnRails(['mcpServers'], "Name the rails' MCP servers under tools.");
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
        // An unreachable optional server has listed no tools, so nothing is reported for it.
        for (const unmatched of tools?.filter((tool) => seen.size && !seen.has(tool)) ?? [])
          scope.warn(
            `${file}: mcpServers.${name}.tools: The server has no tool "${unmatched}". ${suggestion(unmatched, [...seen])}`,
          );
        return listing;
      },
    };
  });
}

async function skillsOf(loader: ProfileLoader): Promise<Toolset[]> {
  const offered = Object.entries(loader.rails?.skills ?? {});
  const sources: ParsedSource[] = [];
  for (const [index, source] of (loader.profile.skills ?? []).entries()) {
    const path = ['skills', index];
    if (typeof source !== 'string') {
      if ('git' in source) loader.forbidOnRails(path, "Name one of the rails' skills, or a folder.");
      sources.push(parseSource(source));
    } else if (offered.length && !/[./\\]/.test(source)) {
      sources.push(...listOf(loader.takeFromRails(path, 'skills', source, offered)).map(parseSource));
    } else {
      const folder = await loader.resolvePath(path, source);
      const confinedTo = loader.rails && resolve(dirname(loader.file));
      // The folder is read once now, so that a check or a deploy reports each problem, and fails if the folder is
      // missing.
      const cache = new SkillCache([{ folder, confinedTo }]);
      await loader.withLocation(path, () => cache.current((problem) => process.emitWarning(problem)));
      sources.push({ folder: resolve(folder), confinedTo });
    }
  }
  return sources.length ? [skillsToolset(sources)] : [];
}

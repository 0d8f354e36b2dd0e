import { createHash } from 'node:crypto';
import { posix } from 'node:path';
import { fileURLToPath } from 'node:url';
import { z } from 'zod';
import { listOf, type OneOrMany } from '../../agent/define/agent.js';
import type { RunContext } from '../../agent/define/context.js';
import { outlineOf } from '../../agent/define/outline.js';
import { defineTool, type Tool, type Toolset } from '../../agent/define/tool.js';
import { invalidDefinition, ToolFailed } from '../../agent/types/errors.js';
import { isObject, type Json } from '../../agent/types/json.js';
import { parseOrThrow } from '../../schema/options.js';
import { suggestion } from '../../schema/suggest.js';
import {
  gitSkillsSchema,
  inlineSkillSchema,
  type ParsedSource,
  type Skill,
  type SkillSource,
} from './skill.js';
import type { SkillCache } from './skill-cache.js';

/** A skill's entry in the run's list. The skill's content is stored separately, under its `version`. */
type ListedSkill = { name: string; description: string; version: string };

const listKey = ({ agent }: RunContext) => `perdure/skills/${agent}`;
const contentKey = (version: string) => `perdure/skill/${version}`;

/**
 * Lists skills to the model by name and description, and lets the model load a skill when it needs one. A run keeps
 * using the versions that existed at its first step.
 *
 * @example
 * const tools = [skills(['./skills', { git: 'https://example.com/playbooks.git', ref: 'v3' }])];
 */
export function skills(given: OneOrMany<SkillSource>): Toolset {
  return skillsToolset(listOf(given).map(parseSource));
}

export function skillsToolset(sources: readonly ParsedSource[]): Toolset {
  if (!sources.length) invalidDefinition('skills() needs a folder, a git source or a skill.');
  const names = sources.flatMap((source) => ('name' in source ? [source.name] : []));
  const duplicate = names.find((name, at) => names.indexOf(name) !== at);
  if (duplicate) invalidDefinition(`Two skills are named "${duplicate}".`);
  let cache: Promise<SkillCache> | undefined;

  /**
   * Stores the current skills in the run's state. The list is written last, so any stored list has all of its skills.
   */
  async function pin(ctx: RunContext, warn: (text: string) => void): Promise<ListedSkill[]> {
    cache ??= import('./skill-cache.js').then(({ SkillCache }) => new SkillCache(sources));
    const listed: ListedSkill[] = [];
    for (const skill of await (await cache).current(warn)) {
      const version = createHash('sha256').update(JSON.stringify(skill)).digest('hex').slice(0, 16);
      await ctx.state.set(contentKey(version), skill as Skill & Json);
      listed.push({ name: skill.name, description: skill.description, version });
    }
    await ctx.state.set(listKey(ctx), listed);
    return listed;
  }

  const tools = [loadSkill()];
  return {
    kind: 'toolset',
    name: 'skills',
    outline: outlineOf(tools),
    async list(ctx, { warn }) {
      const listed = (await ctx.state.get<ListedSkill[]>(listKey(ctx))) ?? (await pin(ctx, warn));
      if (!listed.length) return { tools: [], instructions: [] };
      const lines = listed.map(({ name, description }) => `- ${name}: ${description.replace(/\s+/g, ' ')}`);
      const lead =
        'These skills are procedures to follow. When one fits the task, call load_skill before you begin.';
      return { tools, instructions: [[lead, ...lines].join('\n')] };
    },
  };
}

export function parseSource(source: SkillSource): ParsedSource {
  if (source instanceof URL) return { folder: fileURLToPath(source) };
  if (typeof source === 'string' && source) return { folder: source };
  if (isObject(source) && 'git' in source)
    return parseOrThrow(gitSkillsSchema, source, 'A git source of skills', 'invalid_definition');
  return parseOrThrow(inlineSkillSchema, source, 'A skill', 'invalid_definition');
}

/** The tool reads only from the run's state, so no path can reach any other file. */
function loadSkill(): Tool {
  const tool = defineTool({
    name: 'load_skill',
    description: "Gives a skill's procedure or, with a path, one of the files that the procedure refers to.",
    input: z.object({ name: z.string(), path: z.string().optional() }),
    local: true,
    async execute({ name, path }, ctx) {
      const listed = (await ctx.state.get<ListedSkill[]>(listKey(ctx))) ?? [];
      const { version = '' } = listed.find((each) => each.name === name) ?? {};
      const skill = await ctx.state.get<Skill & Json>(contentKey(version));
      if (!skill)
        throw new ToolFailed(
          `There is no such skill. ${suggestion(
            name,
            listed.map((each) => each.name),
          )}`,
        );

      const files = new Map(Object.entries(skill.files ?? {}));
      const wanted = posix.normalize(path?.replaceAll('\\', '/') || 'SKILL.md');
      const names = [...files.keys()];
      if (wanted === 'SKILL.md')
        return [skill.body, ...(names.length ? [`Its files: ${names.join(', ')}`] : [])].join('\n\n');
      const text = files.get(wanted);
      if (text === undefined)
        throw new ToolFailed(`The skill has no such file. ${suggestion(wanted, names)}`);
      return text;
    },
  });
  return { ...tool, runtime: { ...tool.runtime, internal: true } };
}

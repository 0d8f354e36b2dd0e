import { createHash } from 'node:crypto';
import { posix } from 'node:path';
import { fileURLToPath } from 'node:url';
import { z } from 'zod';
import { listOf, type OneOrMany } from '../../agent/define/agent.js';
import type { RunContext } from '../../agent/define/context.js';
import { outlineOf } from '../../agent/define/outline.js';
import { parseOrThrow } from '../../agent/define/schemas.js';
import { defineTool, type Tool, type Toolset } from '../../agent/define/tool.js';
import { invalidDefinition, ToolFailed } from '../../agent/types/errors.js';
import { isObject, type Json } from '../../agent/types/json.js';
import { suggestion } from '../../schema/suggest.js';
import { gitShape, inlineShape, type ParsedSource, type Skill, type SkillSource } from './skill.js';
import type { SkillCache } from './skill-cache.js';

/** What a run keeps of each skill beside its content, which is kept under `version`. */
type Listed = { name: string; description: string; version: string };

const listKey = ({ agent }: RunContext) => `perdure/skills/${agent}`;
const contentKey = (version: string) => `perdure/skill/${version}`;

/**
 * Tells the model the names of some skills, and lets it load one when it needs it. A run keeps the versions that
 * there were at its first step.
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
  const twice = names.find((name, at) => names.indexOf(name) !== at);
  if (twice) invalidDefinition(`Two skills are named "${twice}".`);
  let shelf: Promise<SkillCache> | undefined;

  /** The list is stored last, so whichever attempt's list stands, its skills are there. */
  async function pin(ctx: RunContext, warn: (text: string) => void): Promise<Listed[]> {
    shelf ??= import('./skill-cache.js').then(({ SkillCache }) => new SkillCache(sources));
    const listed: Listed[] = [];
    for (const skill of await (await shelf).current(warn)) {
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
      const listed = (await ctx.state.get<Listed[]>(listKey(ctx))) ?? (await pin(ctx, warn));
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
    return parseOrThrow(gitShape, source, 'A git source of skills', 'invalid_definition');
  return parseOrThrow(inlineShape, source, 'A skill', 'invalid_definition');
}

/** It reads only what the run has stored, so no path can lead to anything else. */
function loadSkill(): Tool {
  const tool = defineTool({
    name: 'load_skill',
    description: "Gives a skill's procedure or, with a path, one of the files that the procedure refers to.",
    input: z.object({ name: z.string(), path: z.string().optional() }),
    local: true,
    async execute({ name, path }, ctx) {
      const listed = (await ctx.state.get<Listed[]>(listKey(ctx))) ?? [];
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

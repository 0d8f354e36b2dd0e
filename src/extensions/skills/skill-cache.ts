import { posix } from 'node:path';
import { messageOf } from '../../agent/types/errors.js';
import type { FoundSkill } from './find-skills.js';
import { folderSkills } from './folder.js';
import { gitSkills } from './git.js';
import type { GitSkills, ParsedSource, Skill } from './skill.js';

/** How long a fetched branch or tag is reused before it is fetched again. */
const FRESH_MS = 60_000;
const MAX_WARNINGS = 50;

type Warn = (text: string) => void;

/** Reads the current skills of some sources, and caches those that come from git. */
export class SkillCache {
  readonly #sources: readonly ParsedSource[];
  readonly #fetches = new Map<GitSkills, { skills: Promise<FoundSkill[]>; freshUntil: number }>();
  readonly #lastGood = new Map<GitSkills, FoundSkill[]>();

  constructor(sources: readonly ParsedSource[]) {
    this.#sources = sources;
  }

  async current(warn: Warn): Promise<Skill[]> {
    const problems: string[] = [];
    const note = (problem: string) => void problems.push(problem);
    const found = await Promise.all(
      this.#sources.map(async (source) => {
        if ('folder' in source) return folderSkills(source, note);
        if ('git' in source) return this.#fetched(source, note);
        return [{ skill: source, file: `The inline skill "${source.name}"` }];
      }),
    );
    // Warnings about skills that lose to another of the same name come first, because only the first few warnings are
    // shown.
    const skills = withDistinctNames(found, (problem) => problems.unshift(problem));
    for (const problem of problems.slice(0, MAX_WARNINGS)) warn(problem);
    if (problems.length > MAX_WARNINGS)
      warn(`The skills have ${problems.length - MAX_WARNINGS} more problems.`);
    return skills;
  }

  async #fetched(source: GitSkills, warn: Warn): Promise<FoundSkill[]> {
    let fetch = this.#fetches.get(source);
    if (!fetch || Date.now() > fetch.freshUntil) {
      const isCommit = /^([\da-f]{40}|[\da-f]{64})$/.test(source.ref ?? '');
      fetch = { skills: gitSkills(source, warn), freshUntil: isCommit ? Infinity : Date.now() + FRESH_MS };
      this.#fetches.set(source, fetch);
    }
    try {
      const skills = await fetch.skills;
      this.#lastGood.set(source, skills);
      return skills;
    } catch (error) {
      const older = this.#lastGood.get(source);
      if (!older) {
        this.#fetches.delete(source);
        throw error;
      }
      warn(`Going on with the skills that were fetched before. ${messageOf(error)}`);
      return older;
    }
  }
}

/** When skills share a name, the earliest source wins. Within a source, the skill whose folder has that name wins. */
function withDistinctNames(sources: readonly FoundSkill[][], warn: Warn): Skill[] {
  const isInOwnFolder = ({ skill, file }: FoundSkill) => posix.basename(posix.dirname(file)) === skill.name;
  const kept = new Map<string, FoundSkill>();
  for (const source of sources) {
    for (const found of [...source.filter(isInOwnFolder), ...source.filter((each) => !isInOwnFolder(each))]) {
      const first = kept.get(found.skill.name);
      if (!first) kept.set(found.skill.name, found);
      // An identical copy gets no warning, because installers put the same skill in the folder of each agent tool.
      else if (JSON.stringify(first.skill) !== JSON.stringify(found.skill))
        warn(
          `${found.file} is left out. ${first.file} is named "${found.skill.name}" too. Rename one of them.`,
        );
    }
  }
  return sources.flat().flatMap((found) => (kept.get(found.skill.name) === found ? [found.skill] : []));
}

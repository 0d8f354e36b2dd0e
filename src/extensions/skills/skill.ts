import { z } from 'zod';
import type { OptionFields } from '../../schema/options.js';

export interface Skill {
  name: string;
  description: string;
  /** The procedure, in Markdown. */
  body: string;
  /** The text files that the procedure refers to, by their paths within the skill's folder. */
  files?: Record<string, string>;
}

export interface GitSkills {
  /** A repository's URL or path, as git takes it. */
  git: string;
  /** A branch, a tag or a commit's full hash. The default branch when left out. */
  ref?: string;
  /** The folder within the repository. The default is the root. */
  path?: string;
}

/**
 * Where skills come from: a folder with a `SKILL.md` in it or in its subfolders, such a folder in a git repository, or
 * an inline skill.
 */
export type SkillSource = string | URL | GitSkills | Skill;

export interface FolderSkills {
  folder: string;
  /** No link is followed out of this folder. It is set for a profile on rails, whose author is not trusted. */
  confinedTo?: string;
}

/** A source once it has been checked. */
export type ParsedSource = FolderSkills | GitSkills | Skill;

export const inlineSkillSchema = z.strictObject({
  name: z
    .string()
    .regex(/^[\p{L}\p{N}][\p{L}\p{N}_-]{0,63}$/u, 'Must be 1 to 64 letters, digits, "_" or "-"'),
  description: z.string().trim().min(1, 'Must say when to use the skill').max(1024),
  body: z.string().regex(/\S/, 'Must not be blank'),
  files: z.record(z.string(), z.string()).optional(),
} satisfies OptionFields<Skill>);

export const gitSkillsSchema = z.strictObject({
  git: z.string().regex(/^[^-\s]/, 'Must be the URL or the path of a repository'),
  ref: z
    .string()
    .regex(/^\w[\w./@+-]*$/, 'Must be a branch, a tag or a commit')
    .optional(),
  path: z
    .string()
    .refine((path) => !/(^|[\\/])\.\.([\\/]|$)|^[\\/]/.test(path), 'Must be a folder within the repository')
    .optional(),
} satisfies OptionFields<GitSkills>);

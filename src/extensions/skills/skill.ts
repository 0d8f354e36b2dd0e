import { z } from 'zod';

export interface Skill {
  name: string;
  description: string;
  /** The procedure, in Markdown. */
  body: string;
  /** Texts that it refers to, by their paths within its folder. */
  files?: Record<string, string>;
}

export interface GitSkills {
  /** A repository's URL or path, as git takes it. */
  git: string;
  /** A branch, a tag or a commit's full hash. The default branch when left out. */
  ref?: string;
  /** The folder within it. Its root when left out. */
  path?: string;
}

/** A folder that has a `SKILL.md`, or whose folders do; such a folder in git; or a skill itself. */
export type SkillSource = string | URL | GitSkills | Skill;

export interface FolderSkills {
  folder: string;
  /** No link is followed out of this folder. It is set for a profile whose author is not trusted as code is. */
  confinedTo?: string;
}

/** A source once it has been checked. */
export type ParsedSource = FolderSkills | GitSkills | Skill;

export const inlineShape = z.strictObject({
  name: z
    .string()
    .regex(/^[\p{L}\p{N}][\p{L}\p{N}_-]{0,63}$/u, 'Must be 1 to 64 letters, digits, "_" or "-"'),
  description: z.string().trim().min(1, 'Must say when to use the skill').max(1024),
  body: z.string().regex(/\S/, 'Must not be blank'),
  files: z.record(z.string(), z.string()).optional(),
});

export const gitShape = z.strictObject({
  git: z.string().regex(/^[^-\s]/, 'Must be the URL or the path of a repository'),
  ref: z
    .string()
    .regex(/^\w[\w./@+-]*$/, 'Must be a branch, a tag or a commit')
    .optional(),
  path: z
    .string()
    .refine((path) => !/(^|[\\/])\.\.([\\/]|$)|^[\\/]/.test(path), 'Must be a folder within the repository')
    .optional(),
});

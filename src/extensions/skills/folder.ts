import { readdir, readFile, realpath, stat } from 'node:fs/promises';
import { resolve, sep } from 'node:path';
import { invalidDefinition } from '../../agent/types/errors.js';
import { type FileTree, isWithin } from './file-tree.js';
import { type FoundSkill, skillsIn } from './find-skills.js';
import type { FolderSkills } from './skill.js';

/**
 * These errors are caused by the file itself. After any other error, such as too many open files, the step is retried.
 */
const PERMANENT_ERRORS = ['ENOENT', 'ENOTDIR', 'ELOOP', 'EACCES', 'EPERM', 'ENAMETOOLONG'];

export async function folderSkills(
  { folder, confinedTo }: FolderSkills,
  warn: (text: string) => void,
): Promise<FoundSkill[]> {
  const boundary = confinedTo === undefined ? undefined : await realPathOf(confinedTo);
  const disk: FileTree = {
    async resolve(given) {
      try {
        const path = await realPathOf(given);
        if (boundary !== undefined && !isWithin(boundary, path)) return undefined;
        const found = await stat(path);
        if (found.isDirectory()) return { path, kind: 'folder', bytes: 0 };
        return found.isFile() ? { path, kind: 'file', bytes: found.size } : undefined;
      } catch (error) {
        if (isPermanent(error)) return undefined;
        throw error;
      }
    },
    list: ({ path }) => readdir(path).catch(unreadable),
    read: ({ path }) => readFile(path).catch(unreadable),
  };
  return skillsIn(disk, resolve(folder), folder, warn);
}

async function realPathOf(path: string): Promise<string> {
  return (await realpath(path)).replaceAll(sep, '/');
}

function isPermanent(error: unknown): boolean {
  return PERMANENT_ERRORS.includes((error as NodeJS.ErrnoException).code ?? '');
}

function unreadable(error: NodeJS.ErrnoException): never {
  if (isPermanent(error)) invalidDefinition(`It cannot be read (${error.code}).`);
  throw error;
}

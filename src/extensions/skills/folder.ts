import { readdir, readFile, realpath, stat } from 'node:fs/promises';
import { resolve, sep } from 'node:path';
import { invalidDefinition } from '../../agent/types/errors.js';
import { type FoundSkill, skillsIn } from './read.js';
import type { FolderSkills } from './skill.js';
import { isWithin, type Tree } from './tree.js';

/** These come from the file itself. After any other error, such as too many open files, the step is tried again. */
const LASTING = ['ENOENT', 'ENOTDIR', 'ELOOP', 'EACCES', 'EPERM', 'ENAMETOOLONG'];

export async function folderSkills(
  { folder, confinedTo }: FolderSkills,
  warn: (text: string) => void,
): Promise<FoundSkill[]> {
  const boundary = confinedTo === undefined ? undefined : await realPathOf(confinedTo);
  const disk: Tree = {
    async resolve(given) {
      try {
        const path = await realPathOf(given);
        if (boundary !== undefined && !isWithin(boundary, path)) return undefined;
        const found = await stat(path);
        if (found.isDirectory()) return { path, kind: 'folder', bytes: 0 };
        return found.isFile() ? { path, kind: 'file', bytes: found.size } : undefined;
      } catch (error) {
        if (isLasting(error)) return undefined;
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

function isLasting(error: unknown): boolean {
  return LASTING.includes((error as NodeJS.ErrnoException).code ?? '');
}

function unreadable(error: NodeJS.ErrnoException): never {
  if (isLasting(error)) invalidDefinition(`It cannot be read (${error.code}).`);
  throw error;
}

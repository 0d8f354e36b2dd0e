import { readdir, stat } from 'node:fs/promises';
import { join } from 'node:path';
import type { Agent } from '../../agent/define/agent.js';
import { invalidDefinition, messageOf, PerdureError } from '../../agent/types/errors.js';
import { readDocument } from '../../files/document.js';
import { ProfileLoader } from './profile-loader.js';
import { profileSchema } from './profile-schema.js';
import type { Rails } from './rails.js';
import { toAgent } from './to-agent.js';

const PROFILE_LIMITS = { mib: 1, tokens: 100_000 };

/** Reads every file even after a failure, so that one error reports all the files that have a mistake. */
export async function readProfiles(path: string, rails: Rails | undefined): Promise<Agent[]> {
  const agents: Agent[] = [];
  const files = new Map<string, string>();
  const problems: string[] = [];
  for (const file of await filesAt(path)) {
    try {
      const document = await readDocument(file, PROFILE_LIMITS);
      const loader = new ProfileLoader(file, document, document.parse(profileSchema), rails);
      const { name } = loader.profile;
      if (files.has(name)) loader.fail(['name'], `${files.get(name)} has this name too.`);
      files.set(name, file);
      agents.push(await toAgent(loader));
    } catch (error) {
      if (!(error instanceof PerdureError)) throw error;
      problems.push(messageOf(error));
    }
  }
  return problems.length ? invalidDefinition(problems.join('\n')) : agents;
}

/**
 * Lists the profiles in a folder, and each `agent.yaml` in its direct subfolders, so that each team can have its own
 * folder.
 */
async function filesAt(path: string): Promise<string[]> {
  if (!(await isFolder(path))) return [path];
  const files: string[] = [];
  for (const name of (await readdir(path)).sort().filter((name) => !name.startsWith('.'))) {
    const found = join(path, name);
    if (await isFolder(found)) {
      const inside = (await readdir(found))
        .sort()
        .filter((each) => /(^|[^.]\.)agent\.(ya?ml|json)$/i.test(each));
      files.push(...inside.filter((each) => !each.startsWith('.')).map((each) => join(found, each)));
    } else if (/\.(ya?ml|json)$/i.test(name) && !/\.schema\.json$/i.test(name)) files.push(found);
  }
  return files.length
    ? files
    : invalidDefinition(`${path} is a folder with no profile in it. A profile is a .yaml or a .json file.`);
}

async function isFolder(path: string): Promise<boolean> {
  return (await stat(path).catch(() => undefined))?.isDirectory() ?? false;
}

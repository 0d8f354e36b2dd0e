import { createHash } from 'node:crypto';
import { existsSync } from 'node:fs';
import { mkdir, mkdtemp, rename, rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { cacheDirectory } from '../../src/config/config.js';

/**
 * A folder in Perdure's cache, made once for each `recipe`. `make` creates it as `draft`, which then takes its place by
 * a rename, so that an interrupted install is never taken for a whole one.
 */
export async function cachedFolder(
  kind: string,
  recipe: string[],
  make: (draft: string, home: string) => Promise<unknown>,
): Promise<string> {
  const key = createHash('sha256').update(recipe.join('\n')).digest('hex').slice(0, 16);
  const home = join(cacheDirectory(), kind, key);
  if (existsSync(home)) return home;
  await mkdir(dirname(home), { recursive: true });
  const workshop = await mkdtemp(`${home}-`);
  try {
    const draft = join(workshop, 'draft');
    await make(draft, home);
    await rename(draft, home).catch((error) => {
      if (!existsSync(home)) throw error;
    });
  } finally {
    await rm(workshop, { recursive: true, force: true });
  }
  return home;
}

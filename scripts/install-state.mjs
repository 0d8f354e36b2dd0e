import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

/**
 * @param {string} file
 * @returns {Record<string, { version?: string, optional?: boolean }>}
 */
const packagesIn = (file) => JSON.parse(readFileSync(file, 'utf8')).packages;

/**
 * Returns the reason why node_modules does not match the lockfile, or undefined if it matches. This compares
 * versions and not file times, because a checkout touches the lockfile and a needless install costs minutes.
 *
 * @param {string} root
 * @returns {string | undefined}
 */
export function whyInstall(root) {
  if (!existsSync(join(root, 'node_modules'))) return 'node_modules is missing';
  let installed;
  try {
    // npm writes this record last, so an interrupted install has none.
    installed = packagesIn(join(root, 'node_modules/.package-lock.json'));
  } catch {
    return 'no install has finished';
  }
  const locked = packagesIn(join(root, 'package-lock.json'));
  for (const [path, { version, optional }] of Object.entries(locked)) {
    if (path === '') continue;
    const found = existsSync(join(root, path, 'package.json')) ? installed[path] : undefined;
    // Most optional packages are binaries for other platforms.
    if (!found && !optional) return `${path} is missing`;
    if (found && found.version !== version) return `${path} is at ${found.version} and not ${version}`;
  }
  const extra = Object.keys(installed).find((path) => !locked[path]);
  return extra && `${extra} is not in the lockfile`;
}

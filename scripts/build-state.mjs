// Records a hash of each successful build's inputs and output, so that set-up.mjs can skip a needless build.
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

const STAMP = 'node_modules/.cache/perdure/build';
const INPUTS = ['src', 'tsconfig.json', 'package-lock.json', 'scripts/build-console.mjs'];

/**
 * Lists the files at or under `path`, relative to `root`.
 *
 * @param {string} root
 * @param {string} path
 * @returns {string[]}
 */
function filesAt(root, path) {
  const found = statSync(join(root, path), { throwIfNoEntry: false });
  if (!found?.isDirectory()) return found ? [path] : [];
  return readdirSync(join(root, path))
    .sort()
    .flatMap((name) => filesAt(root, `${path}/${name}`));
}

/**
 * @param {string} root
 * @param {string[]} paths
 */
function digest(root, paths) {
  const hash = createHash('sha256');
  for (const file of paths.flatMap((path) => filesAt(root, path))) {
    hash.update(`\0${file}\0`).update(readFileSync(join(root, file)));
  }
  return hash.digest('hex');
}

/**
 * Returns whether the sources and dist are both unchanged since the last successful build.
 *
 * @param {string} root
 */
export function isBuilt(root) {
  const stamp = join(root, STAMP);
  return existsSync(stamp) && readFileSync(stamp, 'utf8') === digest(root, INPUTS) + digest(root, ['dist']);
}

/**
 * Runs `build` and records its result. The sources are hashed first, so that an edit made during the build
 * causes another build.
 *
 * @param {string} root
 * @param {() => unknown} build Must not return if the build fails.
 */
export function recordBuild(root, build) {
  const inputs = digest(root, INPUTS);
  build();
  mkdirSync(dirname(join(root, STAMP)), { recursive: true });
  writeFileSync(join(root, STAMP), inputs + digest(root, ['dist']));
}

/**
 * Removes the output of deleted sources, which tsc leaves behind and npm would publish. The rest of dist stays
 * in place, because a process may be running from it. The console's bundles have no source of the same name.
 *
 * @param {string} root
 */
export function removeStaleOutput(root) {
  for (const file of filesAt(root, 'dist').filter((path) => !path.startsWith('dist/console/'))) {
    const source = file.replace(/^dist/, 'src').replace(/\.(js|d\.ts)$/, '.ts');
    if (!existsSync(join(root, source))) rmSync(join(root, file));
  }
}

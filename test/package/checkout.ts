import { cpSync, existsSync, mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { ROOT, run } from '../setup/processes.js';

/** The variable that tells better-sqlite3's install script where to look for a binary. */
export const SQLITE_PREBUILDS = 'npm_config_better_sqlite3_local_prebuilds';

/** Runs a command as a user would, and returns its stdout if it succeeds. */
export async function succeed(cwd: string, [command = '', ...args]: string[], env = {}): Promise<string> {
  const { PATH = '' } = process.env;
  const { code, stdout, output } = await run(command, args, {
    cwd,
    env: {
      // npm puts this project's tools on the PATH, where they would hide a missing dependency.
      PATH: PATH.split(':')
        .filter((folder) => !folder.includes('node_modules'))
        .join(':'),
      // An install may compile SQLite, and optimizing it would take most of the time.
      CFLAGS: '-O0',
      CXXFLAGS: '-O0',
      NODE_ENV: undefined,
      ...env,
    },
  });
  expect(code, `${command} ${args.join(' ')}\n${output}`).toBe(0);
  return stdout;
}

/** Makes `folder` a git repository with one commit, which holds the working tree's files that are not ignored. */
export async function checkOut(folder: string): Promise<void> {
  mkdirSync(folder);
  const files = await succeed(ROOT, ['git', 'ls-files', '-z', '--cached', '--others', '--exclude-standard']);
  for (const file of files.split('\0')) {
    if (file && existsSync(join(ROOT, file))) cpSync(join(ROOT, file), join(folder, file));
  }
  const settings = ['user.name=test', 'user.email=test@example.com', 'commit.gpgsign=false'];
  await succeed(folder, ['git', 'init']);
  await succeed(folder, ['git', 'add', '.']);
  await succeed(folder, [
    'git',
    ...settings.flatMap((setting) => ['-c', setting]),
    'commit',
    '-m',
    'Snapshot',
  ]);
}

/**
 * Packs the SQLite binary that is installed in `project` into `folder`, if that binary loads on this Node.
 * An install whose environment names `folder` in `SQLITE_PREBUILDS` then unpacks it, and compiles nothing.
 */
export async function shareSqliteBinary(project: string, folder: string): Promise<void> {
  const sqlite = join(project, 'node_modules/better-sqlite3');
  const binary = 'build/Release/better_sqlite3.node';
  const { code } = await run(process.execPath, ['-e', `require('./${binary}')`], { cwd: sqlite });
  if (code !== 0) return;
  const { version } = JSON.parse(readFileSync(join(sqlite, 'package.json'), 'utf8'));
  const { versions, platform, arch } = process;
  const archive = `better-sqlite3-v${version}-node-v${versions.modules}-${platform}-${arch}.tar.gz`;
  await succeed(sqlite, ['tar', '-czf', join(folder, archive), binary]);
}

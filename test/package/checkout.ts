import { cpSync, existsSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { ROOT, run } from '../setup/processes.js';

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
      // Each install may compile SQLite, and optimizing it takes most of the time.
      CFLAGS: '-O0',
      CXXFLAGS: '-O0',
      NODE_ENV: undefined,
      ...env,
    },
  });
  expect(code, `${command} ${args.join(' ')}\n${output}`).toBe(0);
  return stdout;
}

/** Makes `folder` a repository that holds what a clone would, were the working tree committed. */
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

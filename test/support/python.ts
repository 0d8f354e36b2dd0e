import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync } from 'node:fs';
import { mkdir, mkdtemp, rename, rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { cacheDirectory } from '../../src/config.js';

const run = promisify(execFile);

/** The interpreter of a cached virtual environment that holds what `pip install` makes of `requirements`. */
export async function pythonWith(...requirements: string[]): Promise<string> {
  const { stdout: identity } = await run('python3', ['-c', 'import sys; print(sys.executable, sys.version)']);
  const key = createHash('sha256')
    .update([identity, ...requirements].join('\n'))
    .digest('hex')
    .slice(0, 16);
  const home = join(cacheDirectory(), 'python', key);
  if (!existsSync(home)) await install(home, requirements);
  return join(home, 'bin', 'python');
}

/** The environment takes its place by a rename, so that an interrupted install is never taken for one. */
async function install(home: string, requirements: string[]): Promise<void> {
  await mkdir(dirname(home), { recursive: true });
  const draft = await mkdtemp(`${home}-`);
  try {
    await run('python3', ['-m', 'venv', draft]);
    await run(join(draft, 'bin', 'python'), [
      '-m',
      'pip',
      'install',
      '--quiet',
      '--only-binary=:all:',
      ...requirements,
    ]);
    await rename(draft, home).catch((error) => {
      if (!existsSync(home)) throw error;
    });
  } finally {
    await rm(draft, { recursive: true, force: true });
  }
}

/** Runs a script with JSON on its standard input, and returns what it printed. */
export async function runPython(python: string, args: string[], input: unknown = null): Promise<string> {
  const running = run(python, args, { maxBuffer: 2 ** 28 });
  running.child.stdin?.on('error', () => undefined).end(JSON.stringify(input));
  return (await running).stdout;
}

import { type SpawnOptions, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { onTestFinished } from 'vitest';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const JITI = join(ROOT, 'node_modules/.bin/jiti');

/** Starts a program. `options.env` is added to this process's own. */
export function launch(command: string, args: string[], options: SpawnOptions = {}) {
  const env = { ...process.env, NO_COLOR: '1', FORCE_COLOR: undefined, ...options.env };
  const child = spawn(command, args, { cwd: ROOT, ...options, env, stdio: ['ignore', 'pipe', 'pipe'] });
  const seen = { stdout: '', output: '' };
  child.stdout.setEncoding('utf8').on('data', (text) => {
    seen.stdout += text;
    seen.output += text;
  });
  child.stderr.setEncoding('utf8').on('data', (text) => {
    seen.output += text;
  });
  const finished = once(child, 'close').then(() => ({ code: child.exitCode, ...seen }));
  return { child, seen, finished };
}

export function run(command: string, args: string[], options?: SpawnOptions) {
  return launch(command, args, options).finished;
}

export function writeFiles(folder: string, files: Record<string, string>): void {
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), text);
  }
}

/** Creates a folder that is deleted when the test ends. */
export function folderWith(files: Record<string, string> = {}): string {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'perdure-setup-')));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true, maxRetries: 3 }));
  writeFiles(folder, files);
  return folder;
}

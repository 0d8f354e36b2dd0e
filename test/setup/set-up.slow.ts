import { existsSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { folderWith, ROOT, run, writeFiles } from './processes.js';

const lockOf = (packages: object) => JSON.stringify({ packages });
const SQLITE = { 'node_modules/better-sqlite3': { version: '12.0.0' } };

/** Copies the real scripts into an installed project, whose npm and tsc only print how they were called. */
function project(changes: Record<string, string> = {}) {
  const scripts = ['set-up', 'install-state', 'build-state'].map((name) => `scripts/${name}.mjs`);
  const folder = folderWith({
    ...Object.fromEntries(scripts.map((path) => [path, readFileSync(join(ROOT, path), 'utf8')])),
    'package-lock.json': lockOf({ '': {}, ...SQLITE, 'node_modules/fsevents': { optional: true } }),
    'node_modules/.package-lock.json': lockOf(SQLITE),
    'node_modules/better-sqlite3/package.json': '{}',
    'node_modules/better-sqlite3/index.js': 'module.exports = class { close() {} };',
    'node_modules/typescript-7/bin/tsc': 'console.log("RAN tsc")',
    'scripts/build-console.mjs': 'console.log("RAN esbuild")',
    'bin/npm': '#!/bin/sh\necho "RAN npm $*"',
    'src/index.ts': '',
    'dist/index.js': '',
    ...changes,
  });
  async function setUp(env = {}) {
    await run('chmod', ['+x', 'bin/npm'], { cwd: folder });
    const options = { cwd: folder, env: { PATH: join(folder, 'bin'), ...env } };
    return run(process.execPath, ['scripts/set-up.mjs'], options);
  }
  return { folder, setUp };
}

describe('installing', () => {
  it('leaves alone an install that matches the lockfile', async () => {
    const { code, output } = await project().setUp();
    expect(code).toBe(0);
    expect(output).not.toContain('RAN npm');
  });

  it.each<[string, Record<string, string>]>([
    ['no install has finished', { 'node_modules/.package-lock.json': '' }],
    ['zod is missing', { 'package-lock.json': lockOf({ ...SQLITE, 'node_modules/zod': {} }) }],
    ['is not in the lockfile', { 'package-lock.json': lockOf({}) }],
    [
      'and not 12.1.0',
      { 'package-lock.json': lockOf({ 'node_modules/better-sqlite3': { version: '12.1.0' } }) },
    ],
  ])('installs, dev dependencies included, and says "%s"', async (reason, changes) => {
    const { stdout, output } = await project(changes).setUp();
    expect(output).toContain(reason);
    expect(output).toContain('RAN npm ci --include=dev');
    expect(stdout).toBe('');
  });

  it('does not start an install from within one', async () => {
    const { setUp } = project({ 'package-lock.json': lockOf({}) });
    const prepare = (npm_command: string) => setUp({ npm_lifecycle_event: 'prepare', npm_command });
    expect((await prepare('ci')).output).not.toContain('RAN npm');
    expect((await prepare('pack')).output).toContain('RAN npm ci');
  });

  it('rebuilds a native module that does not load, and says what to do if that does not help', async () => {
    const { code, output } = await project({ 'node_modules/better-sqlite3/index.js': 'throw 1' }).setUp();
    expect(code).toBe(1);
    expect(output).toMatch(/RAN npm rebuild better-sqlite3.*--ignore-scripts=false/s);
  });

  it('keeps registry hosts out of the lockfile', () => {
    expect(readFileSync(join(ROOT, 'package-lock.json'), 'utf8')).not.toContain('"resolved"');
  });
});

describe('building', () => {
  it('builds again only when a source or dist has changed', async () => {
    const { folder, setUp } = project();
    expect((await setUp()).output).toContain('RAN tsc');
    expect((await setUp()).output).toBe('');
    writeFiles(folder, { 'src/index.ts': 'export {};' });
    expect((await setUp()).output).toContain('RAN tsc');
    rmSync(join(folder, 'dist'), { recursive: true });
    expect((await setUp()).output).toContain('RAN tsc');
  });

  it('removes only the output of sources that are gone', async () => {
    const { folder, setUp } = project({ 'dist/old.js': '' });
    await setUp();
    expect(['index', 'old'].filter((name) => existsSync(join(folder, `dist/${name}.js`)))).toEqual(['index']);
  });

  it('builds the console, and keeps its files', async () => {
    const { folder, setUp } = project({ 'dist/console/index.html': '' });
    expect((await setUp()).output).toContain('RAN esbuild');
    expect(existsSync(join(folder, 'dist/console/index.html'))).toBe(true);
  });

  it.each(['node_modules/typescript-7/bin/tsc', 'scripts/build-console.mjs'])(
    'does not take the build as done when %s fails',
    async (step) => {
      const { setUp } = project({ [step]: 'process.exit(2)' });
      expect([(await setUp()).code, (await setUp()).code]).toEqual([1, 1]);
    },
  );
});

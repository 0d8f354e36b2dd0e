import {
  copyFileSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  realpathSync,
  rmSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { ROOT, writeFiles } from '../setup/processes.js';
import { startProvider } from '../support/provider.js';
import { checkOut, SQLITE_PREBUILDS, shareSqliteBinary, succeed } from './checkout.js';
import { AGENTS, tsconfig, usage, WITHOUT_PEERS } from './consumer.js';

/** The package is built with TypeScript 7, and its types must also work for users of the older compiler. */
const TYPESCRIPT_6 = join(ROOT, 'node_modules/typescript/bin/tsc');

const readJson = (...path: string[]) => JSON.parse(readFileSync(join(...path), 'utf8'));
const manifest = readJson(ROOT, 'package.json');
const entryPoints = Object.keys(manifest.exports)
  .filter((entry) => entry !== './package.json')
  .map((entry) => `perdure${entry.slice(1)}`);

const top = realpathSync(mkdtempSync(join(tmpdir(), 'perdure-package-')));
const clone = join(top, 'clone');
const tarball = join(top, `perdure-${manifest.version}.tgz`);
const prebuilds = { [SQLITE_PREBUILDS]: top };
let packed: string[];

beforeAll(async () => {
  await checkOut(clone);
  await shareSqliteBinary(ROOT, top);
  const pack = ['npm', 'pack', '--json', '--pack-destination', top];
  const [{ files }] = JSON.parse(await succeed(clone, pack, { ...prebuilds, NODE_ENV: 'production' }));
  packed = files.map(({ path }: { path: string }) => path);
  // If this checkout's binary is for another version of Node, the clone has just compiled the right one.
  await shareSqliteBinary(clone, top);
});
afterAll(() => rmSync(top, { recursive: true, force: true }));

describe('the tarball of a fresh clone', () => {
  it('holds the build and the manual, and nothing else', () => {
    const names = new Set(packed.map((path) => path.split('/')[0]));
    expect(names).toEqual(new Set(['LICENSE', 'README.md', 'dist', 'docs', 'package.json']));
    expect(packed).toEqual(expect.arrayContaining(['dist/console/index.html', 'dist/console/console.js']));
  });

  it('satisfies publint', async () => {
    const said = await succeed(top, [join(ROOT, 'node_modules/.bin/publint'), 'run', tarball, '--strict']);
    expect(said).toContain('All good');
  });
});

describe.each([
  ['tarball', tarball],
  ['git', `git+${pathToFileURL(clone)}`],
])('installed in an empty folder, from %s', (name, source) => {
  const folder = join(top, name);
  beforeAll(async () => {
    mkdirSync(folder);
    const install = ['npm', 'install', '--prefix', folder, '--no-audit', '--no-fund'];
    await succeed(folder, [...install, source, 'zod', '@types/node@20'], prebuilds);
    writeFiles(folder, { 'agents.ts': AGENTS, 'note.txt': 'Water the plants.' });
  });

  it("runs a user's own agent", async () => {
    const provider = await startProvider(({ results: [note] }) => ({
      toolCalls: [
        note ? { name: 'final_result', args: { note } } : { name: 'read_note', args: { name: 'note.txt' } },
      ],
    }));
    onTestFinished(() => provider.close());
    const args = [
      'reader',
      'Read my note.',
      '--agents',
      'agents.ts',
      '--context',
      '{"user":"u-1"}',
      '--json',
    ];
    const stdout = await succeed(folder, ['npx', '--no', 'perdure', 'run', ...args], provider.env);
    expect(JSON.parse(stdout).output).toEqual({ note: 'Water the plants.' });
  });

  it('writes a project that passes its evaluation', async () => {
    await succeed(folder, ['npx', '--no', 'perdure', 'init']);
    const agents = ['--agents', 'agents', '--rails', 'rails.ts'];
    const report = await succeed(folder, [
      'npx',
      '--no',
      'perdure',
      'eval',
      'evals/support.yaml',
      ...agents,
      '--json',
    ]);
    expect(JSON.parse(report).passRate).toBe(1);
  });

  it('loads every entry point', async () => {
    const imports = entryPoints.map((entry) => `import '${entry}';`).join('');
    await succeed(folder, [process.execPath, '--input-type=module', '-e', imports]);
  });

  it("says which package a notifier needs, since it does not install the notifiers' libraries", async () => {
    const said = await succeed(folder, [process.execPath, '--input-type=module', '-e', WITHOUT_PEERS]);
    expect(said).toContain('Run: npm install @slack/web-api');
    expect(said).toContain('Run: npm install nodemailer');
  });

  it("has one version of Temporal's SDK", () => {
    const packages = Object.entries<{ version: string }>(readJson(folder, 'package-lock.json').packages);
    // envconfig lags behind the others and pins its own copies. It only parses settings.
    const sdk = packages.filter(
      ([path]) => /@temporalio\/[\w-]+$/.test(path) && !path.includes('/envconfig'),
    );
    const versions = new Set(sdk.map(([, { version }]) => version));
    expect(versions).toEqual(new Set([manifest.dependencies['@temporalio/worker']]));
  });

  it.each([
    ['NodeNext', 'NodeNext'],
    ['ESNext', 'Bundler'],
  ])('compiles for a strict consumer with module %s and resolution %s', async (module, resolution) => {
    const project = join(folder, resolution);
    writeFiles(project, {
      'package.json': '{ "type": "module" }',
      'tsconfig.json': tsconfig(module, resolution),
      'agents.ts': AGENTS,
      'usage.mts': usage(entryPoints),
    });
    // The two installs share the compiler's record of what it has checked. It checks again any file that differs.
    const [sharedRecord, record] = [join(top, `${resolution}.tsbuildinfo`), join(project, 'tsbuildinfo')];
    if (existsSync(sharedRecord)) copyFileSync(sharedRecord, record);
    await succeed(project, [process.execPath, TYPESCRIPT_6, '--incremental', '--tsBuildInfoFile', record]);
    copyFileSync(record, sharedRecord);
  });
});

import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { defineFlow } from 'perdure';
import { expect, test, vi } from 'vitest';
import { loadModule } from '../../src/cli/loader/load-module.js';
import { workflowBundle } from '../../src/worker/bundle.js';
import { folderWith } from '../setup/processes.js';

type Files = Record<string, string>;
const tsconfig = (compilerOptions: object, more = {}) => JSON.stringify({ compilerOptions, ...more });
const load = async (files: Files) => (await loadModule(join(folderWith(files), 'src/main.ts'))).value;
const PATHS = { paths: { '@/*': ['./src/*'] } };
const ALIASED = { 'tsconfig.json': tsconfig(PATHS) };
const VITE = {
  'tsconfig.json': JSON.stringify({
    files: [],
    references: [{ path: './tsconfig.node.json' }, { path: './tsconfig.app.json' }],
  }),
  'tsconfig.node.json': tsconfig({}, { include: ['vite.config.ts'] }),
  'tsconfig.app.json': tsconfig(PATHS, { include: ['src'] }),
};

test.each<[string, string, Files]>([
  ['paths', '@/lib/word', ALIASED],
  ['paths and a .js specifier', '@/lib/word.js', ALIASED],
  ['paths and an index file', '@/lib', { ...ALIASED, 'src/lib/index.ts': "export * from '@/lib/word';" }],
  [
    'paths in a JavaScript module',
    './between.mjs',
    { ...ALIASED, 'src/between.mjs': "export * from '@/lib/word';" },
  ],
  [
    'paths with baseUrl',
    '~word',
    { 'tsconfig.json': tsconfig({ baseUrl: 'src', paths: { '~word': ['absent', 'lib/word.ts'] } }) },
  ],
  ['baseUrl alone', 'src/lib/word', { 'tsconfig.json': tsconfig({ baseUrl: './' }) }],
  [
    'extends, comments and a byte-order mark',
    '@/lib/word',
    {
      'tsconfig.json': '\uFEFF// Ours\r\n{ "extends": ["./config/base"], /* more */ }',
      'config/base.json': tsconfig({ paths: { '@/*': ['../src/*'] } }),
    },
  ],
  ['project references', '@/lib/word', VITE],
  ['jsconfig.json', '@/lib/word', { 'jsconfig.json': tsconfig(PATHS) }],
  ['package imports', '#lib/word', { 'package.json': '{ "imports": { "#lib/*": "./src/lib/*.ts" } }' }],
  [
    'package imports and a .js specifier',
    '#lib/word.js',
    { 'package.json': '{ "imports": { "#lib/*": "./src/lib/*" } }' },
  ],
  [
    'package imports that end in .js',
    '#lib/word',
    { 'package.json': '{ "imports": { "#lib/*": "./src/lib/*.js" } }' },
  ],
  [
    'package imports with no extension',
    '#lib/word',
    { 'package.json': '{ "imports": { "#lib/*": "./src/lib/*" } }' },
  ],
  ['a .js specifier for a .tsx file', './view.js', { 'src/view.tsx': "export * from './lib/word';" }],
])('an import is resolved with %s', async (_, specifier, files) => {
  const main = `import { word } from '${specifier}'; export const value = word;`;
  expect(
    await load({ 'src/main.ts': main, 'src/lib/word.ts': "export const word: string = 'found';", ...files }),
  ).toBe('found');
});

const LEGACY = `
  import { Repository, type Row, Shape } from './repository';
  const seen: unknown[] = [];
  Object.assign(Reflect, { metadata: (key: string, type: any) => () => {
    if (key === 'design:paramtypes') seen.push(type.map((each: any) => each.name));
    if (key === 'design:type' && type !== Function) seen.push(type.name);
  } });
  const Mark = (): any => (_: object, key?: string, index?: unknown) => void seen.push(typeof index === 'number' ? index : key ?? 'class');
  @Mark() export class Invoice {
    @Mark() total!: number;
    @Mark() declare shape: Shape;
    @Mark() paid: boolean = false;
    constructor(@Mark() private readonly repository: Repository, row?: Row) {}
  }
  delete (Reflect as any).metadata;
  export const value = [seen, Object.keys(new Invoice(new Repository())), Invoice.name];`;
const REPOSITORY = 'export class Repository {} export interface Shape {} export type Row = {};';
const WITH_TYPES = [
  'Number',
  'total',
  'Object',
  'shape',
  'Boolean',
  'paid',
  ['Repository', 'Object'],
  0,
  'class',
];

test.each<[object | undefined, unknown[], string[]]>([
  [{ target: 'ES2022' }, ['total', 'shape', 'paid', 0, 'class'], ['repository', 'total', 'paid']],
  [{ target: 'ES2021', emitDecoratorMetadata: true }, WITH_TYPES, ['repository', 'paid']],
  [undefined, WITH_TYPES, ['repository', 'total', 'paid']],
])('legacy decorators run as tsc has them with %j', async (options, seen, fields) => {
  const config: Files = options
    ? { 'tsconfig.json': tsconfig({ experimentalDecorators: true, ...options }) }
    : {};
  expect(await load({ ...config, 'src/main.ts': LEGACY, 'src/repository.ts': REPOSITORY })).toEqual([
    seen,
    fields,
    'Invoice',
  ]);
});

test.each<[string, object, string, unknown]>([
  [
    'standard decorators',
    {},
    `const kinds: string[] = [];
     const note = (_: unknown, { kind }: DecoratorContext) => void kinds.push(kind);
     const double = () => (initial: number) => initial * 2;
     export @note class Meter { @double reading = 2; @note accessor unit = 'kWh'; @note reset() {} }
     export const value = [kinds, new Meter().reading, new Meter().unit];`,
    [['accessor', 'method', 'class'], 4, 'kWh'],
  ],
  [
    'fields that are assigned, and so leave a getter of the base class alone',
    { useDefineForClassFields: false },
    'class Model { get id() { return 7; } } class User extends Model { id!: number; } export const value = new User().id;',
    7,
  ],
  [
    'enums, namespaces, import.meta and top-level await beside a decorator',
    { experimentalDecorators: true },
    `enum Size { S, M } const enum Tone { Warm = 'warm' } namespace Shop { export const open = true; }
     const mark: any = () => {}; class Item { @mark size: Size = <Size>Size.M; }
     export const value = await Promise.resolve([new Item().size, Tone.Warm, Shop.open, import.meta.url.endsWith('main.ts')]);`,
    [1, 'warm', true, true],
  ],
])('a file may have %s', async (_, options, source, value) => {
  expect(await load({ 'tsconfig.json': tsconfig(options), 'src/main.ts': source })).toEqual(value);
});

test.each([
  ['mail.tsx', { jsx: 'preserve', jsxImportSource: 'tags' }, ''],
  ['mail.jsx', { jsx: 'react-jsx', jsxImportSource: 'tags' }, ''],
  ['mail.tsx', { jsx: 'react', jsxFactory: 'jsx' }, "import { jsx } from 'tags/jsx-runtime';"],
])('%s is compiled with %j', async (name, options, imports) => {
  const files = {
    'tsconfig.json': tsconfig(options),
    'node_modules/tags/jsx-runtime.js': 'exports.jsx = (tag, { title }) => [tag, title];',
    [`src/${name}`]: `${imports} export const value = <p title="Hello" />;`,
    'src/main.ts': "export { value } from './mail';",
  };
  expect(await load(files)).toEqual(['p', 'Hello']);
});

test('aliases apply to import() and require, and a script with a shebang keeps its line numbers', async () => {
  const files = { ...ALIASED, 'src/word.ts': "export const word = 'found';" };
  const main =
    "export const value = [(await import('@/word')).word, require('@/word').word, typeof require.resolve];";
  expect(await load({ ...files, 'src/main.ts': main })).toEqual(['found', 'found', 'function']);
  const script = "#!/usr/bin/env node\nimport '@/word';\nthrow new Error('Late');";
  await expect(load({ ...files, 'src/main.ts': script })).rejects.toThrow(/Late \(.*main\.ts:3\)/);
});

test('a mistake in a file with JSX is reported with its place', async () => {
  await expect(
    load({ 'src/main.ts': "import './mail';", 'src/mail.tsx': '\nexport const a = <p>;' }),
  ).rejects.toThrow(/cannot be loaded: .*mail\.tsx:2/s);
});

test('a tsconfig.json whose base is not installed is left out, with a warning', async () => {
  const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => undefined);
  const files = {
    'tsconfig.json': '{ "extends": "@tsconfig/absent" }',
    'src/main.ts': 'export const value = 1;',
  };
  expect(await load(files)).toBe(1);
  expect(warn).toHaveBeenCalledWith(expect.stringContaining('@tsconfig/absent'), 'PerdureWarning');
  warn.mockRestore();
});

test("a flow's workflow is bundled with the same aliases, and again when they change", async () => {
  const folder = folderWith({
    ...VITE,
    'package.json': '{ "imports": { "#*": "./src/*.js" } }',
    'src/greet.ts': "import { word } from '#between'; export async function greet() { return word; }",
    'src/between.ts': "export { word } from '@/word.js';",
    'src/word.ts': "export const word: string = 'first-word';",
    'other/word.ts': "export const word: string = 'second-word';",
  });
  const flows = [defineFlow({ name: 'greet', workflow: join(folder, 'src/greet.ts') })];
  expect((await workflowBundle(flows)).code.includes('first-word')).toBe(true);
  writeFileSync(
    join(folder, 'tsconfig.app.json'),
    tsconfig({ paths: { '@/*': ['./other/*'] } }, { include: ['src'] }),
  );
  expect((await workflowBundle(flows)).code.includes('second-word')).toBe(true);
});

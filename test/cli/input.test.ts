import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import fc from 'fast-check';
import { afterAll, describe, expect, test } from 'vitest';
import { shellQuote } from '../../src/cli/display/command-line.js';
import { safeJson } from '../../src/cli/display/sanitize.js';
import { parseMetadataFlag } from '../../src/cli/flags/parsers.js';
import { parseDotenv } from '../../src/cli/input/dotenv.js';
import { parseJson } from '../../src/files/parse-json.js';
import { Project } from '../support/cli.js';

const project = new Project();
afterAll(() => project.close());

test('--help loads no package but commander', async () => {
  project.write(
    'hooks.mjs',
    `export const load = (url, context, next) => (process._rawDebug(url), next(url, context));`,
  );
  project.write('trace.mjs', `(await import('node:module')).register('./hooks.mjs', import.meta.url);`);
  const { code, stdout, stderr } = await project.run(['--help'], {
    env: { NODE_OPTIONS: '--import ./trace.mjs' },
  });
  expect({ code, stdout }).toEqual({ code: 0, stdout: expect.stringContaining('approve [run] <wait>') });
  expect(new Set(stderr.match(/(?<=node_modules\/)[^/]+/g))).toEqual(new Set(['commander']));
});

test.concurrent.each([
  [['rnus'], /unknown command 'rnus'.*runs/],
  [['runs', '--limit', 'ten'], /--limit.*whole number/],
  [['runs', '--address', ''], /--address.*not be empty/],
  [['run', 'echo', 'Hi', '--context', '{a'], /--context is not JSON/],
  [['answer', 'w', '--retry', '--fail'], /--retry.*cannot be used with/],
])('%j is refused in one line', async (args, message) => {
  const { code, stderr } = await project.run(args);
  expect({ code, stderr }).toEqual({ code: 1, stderr: expect.stringMatching(/^perdure: .*\n$/) });
  expect(stderr).toMatch(message);
});

test.each([
  ['a=7', 7],
  ['a="7"', '7'],
  ['a=true', true],
  ['a=1.10', '1.10'],
  ['a=007', '007'],
  ['a=12345678901234567890', '12345678901234567890'],
  ['a=[1]', '[1]'],
  ['a=b=c', 'b=c'],
])('--metadata %s', (given, a) => {
  expect(parseMetadataFlag(given)).toEqual({ a });
});

describe('.env', () => {
  test('is read in UTF-16, under the real environment', async () => {
    project.write(
      '.env',
      Buffer.from('\ufeffexport PERDURE_STORE="é.db"\r\nPERDURE_HOME=ignored\r\n', 'utf16le'),
    );
    await project.run(['runs']);
    expect(existsSync(project.path('é.db'))).toBe(true);
    await project.run(['runs'], { env: { PERDURE_STORE: 'real.db' } });
    expect(existsSync(project.path('real.db'))).toBe(true);
  });

  test.each([
    ['A=a#b # comment', 'a#b'],
    ['  export A = "a # b" # comment', 'a # b'],
    ["A='a\\n$b'", 'a\\n$b'],
    ['A="a\\n\\"b\\""', 'a\n"b"'],
    ['A="a\r\nB=b"', 'a\nB=b'],
    ['A=x\rA=a=b', 'a=b'],
    ['# A=a\nA=', ''],
  ])('%j', (text, value) => {
    expect([...parseDotenv(text, expect.unreachable)]).toEqual([['A', value]]);
  });

  test('an odd line is reported without its content, and does not swallow the next', () => {
    const warnings: string[] = [];
    const values = parseDotenv('sk-secret\nA="sk-secret\nB="b"', (warning) => warnings.push(warning));
    expect([...values]).toEqual([['B', 'b']]);
    expect(warnings).toEqual([expect.stringMatching(/^Line 1 /), expect.stringMatching(/^Line 2 /)]);
    expect(warnings.join()).not.toContain('secret');
  });
});

test('a file in a legacy code page is refused with the fix', async () => {
  project.write('legacy.json', Buffer.from('caf\xe9', 'latin1'));
  const { stderr } = await project.run(['run', 'echo', 'Hi', '--context', '@legacy.json']);
  expect(stderr).toMatch(/legacy\.json is not valid UTF-8 at line 1.*Save it as UTF-8/);
});

test('a number that JSON would round is refused', () => {
  expect(() => parseJson('--args', '{"account":12345678901234567890}')).toThrow(/too large/);
});

test('shown JSON keeps its value, and hides no character', () => {
  const unseen = fc.constantFrom(
    '\u202e',
    '\u2066',
    '\u200b',
    '\u009b',
    '\x7f',
    '\u2028',
    '\u{e0041}',
    '\ufe0f',
  );
  fc.assert(
    fc.property(fc.string({ unit: 'binary' }), unseen, (text, character) => {
      const value = { [character]: text + character };
      expect(JSON.parse(safeJson(value, 2))).toEqual(value);
      expect(safeJson(value, 2)).not.toContain(character);
    }),
  );
});

test('a shell reads quoted words back exactly', () => {
  const words = ['plain', "it's", '$HOME `id` *', '~', 'a\nb', 'é\u202e', '!x', '\\'];
  const printed = execFileSync('bash', ['-c', `printf '%s\\0' ${words.map(shellQuote).join(' ')}`]);
  expect(printed.toString().split('\0').slice(0, -1)).toEqual(words);
});

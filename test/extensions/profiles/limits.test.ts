import { join } from 'node:path';
import { loadProfiles } from 'perdure';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { parseSkillFile } from '../../../src/extensions/skills/skill-file.js';
import { parseDocument } from '../../../src/files/document.js';
import { decodeTextFile } from '../../../src/files/read-text-file.js';
import { DOUBLES_BY_ALL_OF } from '../../support/doubling.js';
import { folderWith } from './folder.js';

const MIB = 2 ** 20;
const HEAD = 'name: clerk\nmodel: openai:gpt-6.1-sol\n';
const lines = (count: number, line: (at: number) => string) =>
  Array.from({ length: count }, (_, at) => `${line(at)}\n`).join('');
/** Each line has an anchor, and uses the one before it as `use` says. */
const chain = (count: number, use: (alias: string) => string) =>
  lines(count, (at) => `k${at}: &k${at} ${at ? use(`*k${at - 1}`) : '{ a: 1 }'}`);

test.each<[string, string, RegExp]>([
  ['8 MB', `tools: [${'a,'.repeat(4_000_000)}]`, /a\.yaml is larger than the limit of 1 MiB\.$/],
  ['dense text', `tools: [${'a,'.repeat(400_000)}]`, /a\.yaml has more than the limit of 100,000 tokens\.$/],
  ['deep brackets', `output: ${'['.repeat(50_000)}`, /a\.yaml:3: This is nested more than 200 deep\.$/],
  ['deep lists', `output:\n${'- '.repeat(20_000)}`, /a\.yaml:4: This is nested more than 200 deep\.$/],
  [
    'aliases that double',
    chain(40, (a) => `[${a}, ${a}]`),
    /a\.yaml:17: With this alias .* 100,000 tokens\.$/,
  ],
  [
    'merges that double',
    chain(40, (a) => `{ <<: [${a}, ${a}] }`),
    /a\.yaml:17: With this alias .* tokens\.$/,
  ],
  ['aliases that nest', chain(250, (a) => `[${a}]`), /a\.yaml:202: This is nested more than 200 deep\.$/],
  [
    'many aliases of a long text',
    `description: &d ${'x'.repeat(500_000)}\ninstructions: [${'*d, '.repeat(9000)}]`,
    /a\.yaml:4: With this alias expanded, the file is over the limit of 1 MiB\.$/,
  ],
  ['very many mistakes', `approvals: [${'{},'.repeat(10_000)}]`, /\nThere are 9990 more\.$/],
  [
    'a schema that doubles',
    `output: ${JSON.stringify(DOUBLES_BY_ALL_OF)}`,
    /a\.yaml:3: output: The schema expands to more than 20,000 subschemas/,
  ],
  [
    'one file of instructions many times',
    `instructions:\n${lines(20, () => '- file: long.md')}`,
    /a\.yaml:12: instructions\[8\]: The instructions are larger than the limit of 8 MiB\.$/,
  ],
])('a profile with %s is refused', async (_, text, message) => {
  const folder = await folderWith({ 'a.yaml': HEAD + text, 'long.md': 'x '.repeat(MIB / 2) });
  await expect(loadProfiles(join(folder, 'a.yaml'))).rejects.toThrow(message);
});

test.each([
  'a: &x { b: [1, 2] }\nc: *x\nd: [*x, *x]',
  'a: &x { b: 1, c: 2 }\nd: &y { <<: *x, c: 3 }\ne: { <<: [*y, { f: 4 }] }',
  'a: &x 1\nb: *x\nc: &x 2\nd: *x',
  'a: &x key\n*x : 1',
  'a: { <<: &x { b: 1 } }\nc: *x',
  'a: &x [&y 1, *y]\nb: &y 2\nc: [*x, *y, k: *y]',
])('aliases mean what they mean to the YAML library in %j', (text) => {
  expect(parseDocument('a.yaml', text).value).toEqual(parse(text, { merge: true }));
});

test('a dataset may use one anchor in more than ten thousand cases', () => {
  const { value } = parseDocument('a.yaml', `- &shared { plan: pro }\n${'- *shared\n'.repeat(12_000)}`);
  expect(value).toEqual(Array(12_001).fill({ plan: 'pro' }));
});

test('a skill whose front matter is too large cannot be used', () => {
  const text = `---\nname: a\ndescription: Does a.\nmore: [${'a,'.repeat(40_000)}]\n---\nDo a.`;
  expect(() => parseSkillFile(text, 'a', () => {})).toThrow(
    'Its front matter is larger than the limit of 64 KiB.',
  );
});

test('a long run of carriage returns is read as line breaks', () => {
  const text = decodeTextFile('a.md', Buffer.from(`a\r\r\nb${'\r'.repeat(MIB)}c`));
  expect(text === `a\nb${'\n'.repeat(MIB)}c`).toBe(true);
});

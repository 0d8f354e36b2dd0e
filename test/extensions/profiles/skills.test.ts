import { execFileSync } from 'node:child_process';
import { mkdir, symlink } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { defineAgent, defineRails, defineTool, type Json, loadProfiles, skills, type Toolset } from 'perdure';
import { runDirect } from 'perdure/testing';
import { expect, onTestFinished, test, vi } from 'vitest';
import { call, calling, resultsOf, watchedModel } from '../../support/agents.js';
import { folderWith, SAVED, skillFile, writeAll } from './folder.js';

/** Loads each of `wanted`, after a step in which `between` happens. */
async function use(toolset: Toolset, wanted: Json[], between = async () => {}) {
  const { model, requests } = watchedModel([
    calling(call('pause')),
    calling(...wanted.map((args) => call('load_skill', args))),
    'Done.',
  ]);
  const agent = defineAgent({
    name: 'a',
    model,
    tools: [toolset, defineTool({ name: 'pause', execute: between })],
  });
  const { messages, events } = await runDirect(agent, { prompt: 'Go.' });
  return {
    instructions: requests.map((request) => request.instructions),
    loaded: resultsOf(messages)
      .slice(1)
      .map(({ outcome, content }) => (outcome === 'success' ? content : outcome)),
    warnings: events.flatMap((event) => (event.type === 'warning' ? event.message : [])),
  };
}

function gitIn(folder: string) {
  const author = ['-c', 'user.name=test', '-c', 'user.email=test@example.com', '-c', 'commit.gpgsign=false'];
  return (...args: string[]) =>
    String(execFileSync('git', [...author, ...args], { cwd: folder, stdio: 'pipe' })).trim();
}

async function linkAll(folder: string, links: Record<string, string>): Promise<void> {
  for (const [name, target] of Object.entries(links)) {
    await mkdir(dirname(join(folder, name)), { recursive: true });
    await symlink(target, join(folder, name));
  }
}

const offered = (instructions: (string | undefined)[]) => instructions[0]?.match(/(?<=^- ).*/gm) ?? [];

test('the model sees names and descriptions, and loads a procedure or a file when it asks', async () => {
  const folder = await folderWith({
    'refunds/SKILL.md': skillFile('refunds'),
    'refunds/forms/a.md': 'Form A',
    'refunds/logo.png': 'x',
    'refunds/data.bin': Buffer.from([0, 0, 0, 1, 0, 0]),
    'team/returns/SKILL.md': skillFile('returns'),
  });
  const inline = { name: 'greet', description: 'When to\ngreet.', body: 'Say hello.' };
  const wanted = [
    { name: 'refunds' },
    { name: 'refunds', path: './forms\\a.md' },
    { name: 'greet' },
    { name: 'other' },
  ];
  const { instructions, loaded, warnings } = await use(skills([folder, inline]), wanted as Json[]);
  expect(instructions[0]).toMatch(
    /\n- refunds: When to do refunds.\n- returns: When to do returns.\n- greet: When to greet.$/,
  );
  expect(loaded).toEqual(['Do refunds.\n\nIts files: forms/a.md', 'Form A', 'Say hello.', 'failed']);
  expect(warnings).toEqual([expect.stringContaining('data.bin')]);
});

test("nothing outside a skill's folder, and nothing hidden in it, can be read", async () => {
  const folder = await folderWith({
    'secret.md': 'secret',
    'skills/a/SKILL.md': skillFile('a'),
    'skills/a/own.md': 'own',
    'skills/a/.env': 'secret',
    'skills/b/SKILL.md': skillFile('b'),
    'skills/b/note.md': 'secret',
  });
  const links = {
    out: '../../secret.md',
    up: '../..',
    beside: '../b/note.md',
    hidden: '.env',
    within: 'own.md',
  };
  for (const [name, target] of Object.entries(links)) await symlink(target, join(folder, 'skills/a', name));
  const paths = [
    '../../secret.md',
    '../b/note.md',
    join(folder, 'secret.md'),
    '.env',
    '__proto__',
    'up/secret.md',
    ...Object.keys(links),
  ];
  const { loaded } = await use(
    skills(join(folder, 'skills')),
    paths.map((path) => ({ name: 'a', path })),
  );
  expect(loaded).toEqual([...Array(paths.length - 1).fill('failed'), 'own']);
});

test('a run keeps the versions that it began with, and the next has the new ones', async () => {
  const folder = await folderWith({ 'a/SKILL.md': skillFile('a', 'Old.'), 'a/x.md': 'old' });
  const toolset = skills(folder);
  const wanted: Json[] = [{ name: 'a' }, { name: 'a', path: 'x.md' }, { name: 'b' }];
  const edit = async () =>
    void (await writeAll(folder, {
      'a/SKILL.md': skillFile('a', 'New.'),
      'a/x.md': 'new',
      'b/SKILL.md': skillFile('b'),
    }));
  const first = await use(toolset, wanted, edit);
  expect(first.loaded).toEqual(['Old.\n\nIts files: x.md', 'old', 'failed']);
  expect(new Set(first.instructions).size).toBe(1);
  expect((await use(toolset, wanted)).loaded).toEqual(['New.\n\nIts files: x.md', 'new', 'Do b.']);
});

test.each(Object.entries(SAVED))('a skill saved with %s reads the same', async (_, save) => {
  const folder = await folderWith({
    'SKILL.md': save(skillFile('a', 'Café\n---\nau lait.')),
    'x.md': save('Déjà\nvu.'),
  });
  const { loaded, warnings } = await use(skills(folder), [{ name: 'a' }, { name: 'a', path: 'x.md' }]);
  expect(warnings).toEqual([]);
  expect(loaded).toEqual(['Café\n---\nau lait.\n\nIts files: x.md', 'Déjà\nvu.']);
});

test("other programs' entries in a heading are passed over, also when they are no YAML", async () => {
  const heading =
    'argument-hint: [from] [to]\nname: a\ntools:\n- *\ndescription: >\n  Moves.\nwhen: a: b\n  c';
  const folder = await folderWith({ 'SKILL.md': `---\n${heading}\n---\nMove it.` });
  const { loaded, instructions } = await use(skills(folder), [{ name: 'a' }]);
  expect([loaded, instructions[0]]).toEqual([['Move it.'], expect.stringContaining('Moves.')]);
});

test('a git ref gives the skills of that commit, and no link out of a skill', async () => {
  const folder = await folderWith({ 'skills/a/SKILL.md': skillFile('a', 'First.'), 'secret.md': 'secret' });
  await symlink('../../secret.md', join(folder, 'skills/a/link.md'));
  const git = gitIn(folder);
  for (const args of [['init'], ['add', '.'], ['commit', '-m', 'First'], ['branch', 'v1']]) git(...args);
  const commit = git('rev-parse', 'HEAD');
  await writeAll(folder, { 'skills/a/SKILL.md': skillFile('a', 'Second.') });
  git('commit', '-am', 'Second');

  const at = async (ref?: string, path?: string) =>
    (await use(skills({ git: folder, ref, path }), [{ name: 'a' }])).loaded;
  expect([await at(), await at('v1', 'skills'), await at(commit, './skills/a/')].flat()).toEqual([
    'Second.',
    'First.',
    'First.',
  ]);
  await expect(at('absent')).rejects.toThrow(/#absent cannot be fetched: .*couldn't find remote ref/);
  for (const source of [
    { git: '--upload-pack=x' },
    { git: folder, ref: '--x' },
    { git: folder, path: '../x' },
  ])
    expect(() => skills(source)).toThrow('is not valid');
});

const LONG = 'Use it for refunds. '.repeat(60).trim();

test.each([
  ['---\nname: a\ndescription: Use when: asked, e.g. "x": y\n---\nDo.', 'a: Use when: asked, e.g. "x": y'],
  [
    '---\nname: a\ndescription:\n  First line.\n  Then: more.\nmodel: x\n---\nDo.',
    'a: First line. Then: more.',
  ],
  ['---\nname: a\ndescription: First line\nand the second.\n---\nDo.', 'a: First line and the second.'],
  ['---\nname: a\ndescription: "Say "hi" first"\n---\nDo.', 'a: Say "hi" first'],
  ['---\nname: a\ndescription: **Always** use it\n---\nDo.', 'a: **Always** use it'],
  ['---\nname: a\ndescription: [beta]\n---\nDo.', 'a: [beta]'],
  ['---\nname: a # short\ndescription: Closes bug #12\n---\nDo.', 'a: Closes bug #12'],
  ['---\nname: 007\ndescription: true\n---\nDo.', '007: true'],
  ['---\nName: PDF Tools (v2)\ndescription:Reads.\n...\nDo.', 'PDF-Tools-v2: Reads.'],
  ['---\ndescription: Reads.\n---\nDo.', 'folder: Reads.'],
  ['name: a\ndescription: Reads.\n---\nDo.', 'a: Reads.'],
  ['Here:\n\n````md\n---\nname: a\ndescription: Reads.\n---\nDo.\n````\nEnjoy!', 'a: Reads.'],
  [`---\nname: a\ndescription: ${LONG}\n---\nDo.`, `a: ${LONG}`],
])('loose front matter is read as it was meant (%#)', async (text, line) => {
  const folder = await folderWith({ 'folder/skill.md': text });
  const { instructions, loaded, warnings } = await use(skills(folder), [{ name: line.replace(/:.*/, '') }]);
  expect([offered(instructions), loaded, warnings]).toEqual([[line], ['Do.'], []]);
});

test.each<[string | Buffer, RegExp, string?]>([
  ['', /is left out. It is empty/],
  ['---\nname: b\ndescription: Reads.\nDo.', /is left out. Its front matter has no end/],
  [Buffer.from(skillFile('b', 'Café'), 'latin1'), /is left out. It is not valid UTF-8 at line 7.*Save it as/],
  [skillFile('b', 'x'.repeat(2 ** 20)), /is left out. It is larger than the limit/],
  [skillFile('good', 'Other.'), /is left out. .*good\/SKILL.md is named "good" too/],
  ['---\ndescription: Pays.\ndisable-model-invocation: true\n---\nDo.', /is left out. It has disable-model/],
  ['# Title\n\nReads a file.\n\nDo.', /has no description/, 'b: Reads a file.'],
  ['---\ndescription: Be brief.\n---\n', /has no procedure/, 'b: Be brief.'],
  [`---\ndescription: ${'x'.repeat(5000)}\n---\nDo.`, /has a description of more/, `b: ${'x'.repeat(4095)}…`],
])('a broken skill gets a warning, and the run goes on (%#)', async (text, warning, line) => {
  const folder = await folderWith({ 'b/SKILL.md': text, 'good/SKILL.md': skillFile('good') });
  const { instructions, loaded, warnings } = await use(skills(folder), [{ name: 'good' }]);
  expect(offered(instructions)).toEqual([...(line ? [line] : []), 'good: When to do good.']);
  expect(loaded).toEqual(['Do good.']);
  expect(warnings).toEqual([expect.stringMatching(new RegExp(`b/SKILL.md ${warning.source}`))]);
});

test('a run goes on with no skill when its only one is broken, but a folder with none is a mistake', async () => {
  const { instructions } = await use(skills(await folderWith({ 'SKILL.md': '' })), [{ name: 'a' }]);
  expect(instructions[0] ?? '').not.toContain('load_skill');
  await expect(use(skills(await folderWith({ 'a/notes.md': '' })), [])).rejects.toThrow('has no SKILL.md');
});

test.each(['a folder', 'git'])('in %s, links lead to skills, and never out of one', async (kind) => {
  const folder = await folderWith({
    '.agents/a/SKILL.md': skillFile('a'),
    '.agents/a/forms/x.md': 'Form',
    '.agents/b/SKILL.md': skillFile('b'),
    '.agents/b/x.md': 'Note',
    'secret.md': 'secret',
  });
  await linkAll(folder, {
    'skills/a': '../.agents/a',
    'skills/again': 'a',
    'skills/b/SKILL.md': '../../.agents/b/SKILL.md',
    'skills/b/x.md': '../../.agents/b/x.md',
    'skills/circle': 'circle',
    'skills/gone': '../absent',
    'skills/here': '.',
    'skills/leak/SKILL.md': '../../secret.md',
    '.agents/a/same': 'forms',
    '.agents/a/forms/up': '..',
    '.agents/a/out.md': '../../secret.md',
    '.agents/a/whole.md': join(folder, 'secret.md'),
    '.agents/a/other': '../b',
  });
  if (kind === 'git')
    for (const args of [['init'], ['add', '.'], ['commit', '-m', 'First']]) gitIn(folder)(...args);
  const source = kind === 'git' ? { git: folder, path: 'skills' } : join(folder, 'skills');
  const { instructions, loaded, warnings } = await use(skills(source), [
    { name: 'a' },
    { name: 'b', path: 'x.md' },
  ]);
  expect(offered(instructions)).toEqual(['a: When to do a.', 'b: When to do b.']);
  expect(loaded).toEqual(['Do a.\n\nIts files: forms/x.md, same/x.md', 'Note']);
  expect(warnings.map((warning) => /skills\/(\S+) is left out/.exec(warning)?.[1]).join(' ')).toBe(
    'circle gone leak/SKILL.md a/forms/up a/other a/out.md a/same/up a/whole.md',
  );
});

test("on rails no link leads out of the profile's folder, and loading tells of what is left out", async () => {
  const folder = await folderWith({
    'ours/a.yaml': 'name: a\nskills: [./skills]',
    'ours/skills/own/SKILL.md': skillFile('own'),
    'theirs/SKILL.md': skillFile('theirs'),
  });
  await linkAll(folder, {
    'ours/skills/b': '../../theirs',
    'ours/skills/c/SKILL.md': '../../../theirs/SKILL.md',
  });
  const emitted = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  onTestFinished(() => emitted.mockRestore());
  const { model, requests } = watchedModel(['Done.']);
  const rails = defineRails({ models: { default: model } });
  for (const agent of await loadProfiles(join(folder, 'ours/a.yaml'), { rails }))
    await runDirect(agent, { prompt: 'Go.' });
  expect(offered([requests[0]?.instructions])).toEqual(['own: When to do own.']);
  expect(emitted.mock.calls.join('\n')).toMatch(/skills\/b is left out.*\n.*skills\/c\/SKILL.md is left out/);
});

import { join } from 'node:path';
import { loadProfiles } from 'perdure';
import { readDataset } from 'perdure/evals';
import { expect, test } from 'vitest';
import { readServers } from '../../../src/mcp/config/read-servers.js';
import { folderWith } from './folder.js';

const fenced = (language: string, text: string) => `\`\`\`${language}\n${text}\n\`\`\`\n`;

test.each<[string, string, (path: string) => Promise<unknown>]>([
  ['agent.yaml', 'name: a', loadProfiles],
  ['agent.json', '{ "name": "a" }', loadProfiles],
  ['cases.yaml', 'cases:\n  - prompt: Hi', readDataset],
  ['cases.json', '{ "cases": [{ "prompt": "Hi" }] }', readDataset],
  ['cases.jsonl', '{ "prompt": "Hi" }', readDataset],
  ['mcp.json', '{ "mcpServers": {} }', (path) => readServers(path, path)],
])('%s that is pasted with its Markdown fence is told so', async (name, text, read) => {
  const whole = fenced(name.split('.')[1] ?? '', text);
  for (const [pasted, line] of [
    [whole, 1],
    [`Here it is, as you asked:\n\n${whole}\nChange the name: it is a sample.`, 3],
    [`${text}\n\`\`\``, text.split('\n').length + 1],
  ] as const) {
    const path = join(await folderWith({ [name]: pasted }), name);
    await expect(read(path)).rejects.toThrow(new RegExp(`${name}\\D*${line}\\b.* Markdown code fence`));
  }
});

test('a fence within a YAML text is part of that text', async () => {
  const text = fenced('json', '{}');
  const folder = await folderWith({ 'a.yaml': `cases:\n- prompt: |\n${text.replace(/^(?=.)/gm, '    ')}` });
  expect((await readDataset(join(folder, 'a.yaml'))).cases).toMatchObject([{ prompt: text }]);
});

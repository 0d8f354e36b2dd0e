import { symlink } from 'node:fs/promises';
import { join } from 'node:path';
import { Ajv } from 'ajv';
import type { Agent, Json, Rails, Wait } from 'perdure';
import {
  defineCapability,
  defineRails,
  defineServices,
  defineTool,
  defineToolset,
  loadProfiles,
} from 'perdure';
import { runDirect, type TestReply } from 'perdure/testing';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { z } from 'zod';
import { outlineOf } from '../../../src/agent/define/outline.js';
import { profileJsonSchema } from '../../../src/extensions/profiles/profile-schema.js';
import { call, calling, outcomesOf, watchedModel } from '../../support/agents.js';
import { folderWith, SAVED, skillFile, writeAll } from './folder.js';

const tool = (name: string) =>
  defineTool({
    name,
    input: z.object({ cents: z.int().optional(), note: z.string().optional() }),
    execute: () => 'done',
  });

function railsWith(replies: TestReply[] = ['Done.'], more: Parameters<typeof defineRails>[0] = {}) {
  const { model, requests } = watchedModel(replies);
  const rails = defineRails({
    models: { default: model, fast: model },
    tools: [
      tool('look_up'),
      tool('close_account'),
      defineToolset({ name: 'files', tools: [tool('delete_file')] }),
    ],
    services: defineServices({ actions: { orders: { get: tool('get'), refund: tool('refund') } } }),
    sandbox: { timeout: '1m', network: { docs: { host: 'docs.example' } } },
    limits: { costUsd: 2, elapsed: '1h' },
    ...more,
  });
  return { rails, requests };
}

async function load(text: string | Buffer, rails?: Rails, others = {}, name = 'a.yaml'): Promise<Agent> {
  const folder = await folderWith({ [name]: text, ...others });
  const agents = await loadProfiles(join(folder, name), rails ? { rails } : {}).catch((error) => {
    throw new Error(error.message.replaceAll(`${folder}/`, ''));
  });
  return agents[0] as Agent;
}

const FULL = `name: support
model: [fast, default]
instructions:
  - |
    Café
    rules.
  - file: more.md
  - The customer is {{ context.customer.name }}.
context:
  type: object
  properties:
    customer: { type: object, properties: { name: { type: string } } }
output: { type: object, properties: { ok: { type: boolean } }, required: [ok] }
settings: { temperature: 0 }
limits: { requests: 3, elapsed: 10m }
tools: [look_up]
services: [orders.*]
skills: [./skills]
sandbox: { network: [docs] }
`;

async function requestOf(save: (text: string) => string | Buffer, name = 'a.yaml') {
  const { rails, requests } = railsWith([{ output: { ok: true } }]);
  const text = name.endsWith('json') ? JSON.stringify(parse(FULL), null, '\t') : FULL;
  const others = { 'more.md': save('Déjà\nvu.\n'), 'skills/refunds/SKILL.md': save(skillFile('refunds')) };
  const agent = await load(save(text), rails, others, name);
  const { output } = await runDirect(agent, {
    prompt: 'Hi',
    context: { customer: { name: '$& {{context.x}}' } },
  });
  return { output, request: requests[0], limits: agent.runtime.limits };
}

test('a profile makes an agent that has what it names, and nothing else of the rails', async () => {
  const { output, request, limits } = await requestOf(String);
  expect(output).toEqual({ ok: true });
  expect(limits).toEqual({ requests: 3, elapsed: '10m', costUsd: 2 });
  expect(request?.settings).toEqual({ temperature: 0 });
  expect(request?.tools.map(({ name }) => name).join()).toBe(
    'look_up,orders_get,orders_refund,shell,load_skill,final_result',
  );
  expect(request?.instructions).toMatch(
    /^Café\nrules.\n+Déjà\nvu.\n.*- refunds: When.*is \$& {{context.x}}\.$/s,
  );
});

test.each(Object.entries(SAVED))(
  'files saved with %s read the same, as YAML and as JSON',
  async (_, save) => {
    const clean = await requestOf(String);
    for (const name of ['a.yaml', 'a.json']) expect(await requestOf(save, name)).toEqual(clean);
  },
);

test("the editor's schema takes a whole profile, and marks a slip", () => {
  const fits = new Ajv({ strict: false }).compile(profileJsonSchema());
  expect([fits(parse(FULL)), fits.errors]).toEqual([true, null]);
  for (const slip of [{ tool: [] }, { limits: { elapsed: 'soon' } }, { sandbox: { netwrk: [] } }])
    expect(fits({ name: 'a', ...slip })).toBe(false);
});

test.each([
  ['instrucions: Hi', 'a.yaml:2: instrucions: There is no such key. Did you mean "instructions"?'],
  ['mcp_servers: {}', 'a.yaml:2: mcp_servers: There is no such key. Did you mean "mcpServers"?'],
  [
    'limits:\n  requests: 1\n  costUSD: 1',
    'a.yaml:4: limits.costUSD: There is no such key. Did you mean "costUsd"?',
  ],
  ['limits:\n  requests: many', 'a.yaml:3: limits.requests: It must be a number, but is this text.'],
  [
    'limits: { onExceeded: wiat }',
    'a.yaml:2: limits.onExceeded: It cannot be this text. Did you mean "wait"?',
  ],
  ['limits: { costUsd: 3 }', 'a.yaml:2: limits.costUsd: The rails allow at most 2.'],
  ['limits: { costUsd: null }', 'The rails allow at most 2.'],
  ['limits: { onExceeded: wait }', 'limits.onExceeded: The rails allow only fail.'],
  ['limits: { elapsed: 2h }', 'The rails allow at most 1h.'],
  ['tools: look_up', 'a.yaml:2: tools: It must be a list, but is this text.'],
  [
    'tools:\n  - files\n  - lookup',
    'a.yaml:4: tools[1]: The rails have no tool "lookup". Did you mean "look_up"?',
  ],
  [
    'tools: [constructor]',
    'The rails have no tool "constructor". The choices are: look_up, close_account, files.',
  ],
  [
    'services: [orders.refnud]',
    'a.yaml:2: services[0]: There is no action "orders.refnud". Did you mean "orders.refund"?',
  ],
  [
    'model: openai:gpt-5',
    'a.yaml:2: model: The rails have no model "openai:gpt-5". The choices are: default, fast.',
  ],
  [
    'tools: [look_up]\napprovals: [look_op]',
    'a.yaml:3: approvals[0]: The profile has no tool "look_op". Did you mean "look_up"?',
  ],
  [
    'tools: [look_up]\napprovals: [{ tool: look_up, approvers: { count: 0 } }]',
    'a.yaml:3: approvals[0].approvers.count',
  ],
  ['tools: [look_up]\napprovals: [{ tool: look_up, approvers: { group: [a] } }]', 'Did you mean "groups"?'],
  ['approvals:\n  - tol: a', 'a.yaml:3: approvals[0].tol: There is no such key. Did you mean "tool"?'],
  [
    'tools: [look_up]\napprovals: [{ tool: look_up, when: { cent: {} } }]',
    'when.cent: The tool has no such argument. Did you mean "cents"?',
  ],
  [
    'output:\n  type: object\n  propertes: {}',
    'a.yaml:4: output.propertes: JSON Schema has no such keyword. Did you mean "properties"?',
  ],
  [
    'output: { properties: { a: { type: strng } } }',
    'output.properties.a.type: There is no such type. Did you mean "string"?',
  ],
  ['output: { properties: { a: string } }', 'output.properties.a: It must be a JSON Schema'],
  [
    'context: { properties: { id: {} } }\ninstructions: "{{context.di}}"',
    'a.yaml:3: instructions: The context has no "di". Did you mean "id"?',
  ],
  ['instructions: { file: absent.md }', 'a.yaml:2: instructions.file: absent.md does not exist.'],
  ['skills: [./absent]', 'a.yaml:2: skills[0]: absent does not exist.'],
  ['sandbox: {}\n---\napprovals: [shell]', 'a.yaml:3: A file can hold one document'],
  ['sandbox: { timeout: 30 }', 'a.yaml:2: sandbox.timeout: It needs a unit'],
  ['instructions: Answer in #support alone', 'a.yaml:2: YAML drops the rest'],
  ['instructions: notes.md', 'write { file: notes.md }'],
  ['instructions: {{context.id}} is here', 'a.yaml:2: Text that starts with "{" needs quotes.'],
  ['context: { properties: { id: {} } }\ninstructions: It is {{id}}.', 'write {{context.id}}'],
  ['approvals:\n  - *_refund', 'a.yaml:3: Text that starts with "*" needs quotes.'],
  ['output: { properties: { reply: {} }, required: [replay] }', 'Did you mean "reply"?'],
  [
    'tools: [look_up]\napprovals: [{ tool: look_up, when: { note: { enum: [1] } } }]',
    'The argument is never 1',
  ],
  [
    'tools: [look_up]\napprovals: [{ tool: look_up, when: { cents: { type: string } } }]',
    'is of type integer',
  ],
  [
    'output: { $ref: "#/$defs/Adress", $defs: { Address: {} } }',
    'a.yaml:2: output.$ref: The schema has nothing at',
  ],
  [
    'tools: [look_up]\napprovals: [{ tool: look_up, when: { cents: { gt: 5 } } }]',
    'Did you mean "exclusiveMinimum"?',
  ],
  ['instructions: {{context.id}}', 'a.yaml:2: Text that starts with "{" needs quotes.'],
  ['services: [*]', 'a.yaml:2: Text that starts with "*" needs quotes.'],
  ['description:\u00a0Helps\nmodel: fast', 'a.yaml:2: This line has a no-break space after its key.'],
  ['limits: { elapsed: 1h30m }', 'a.yaml:2: limits.elapsed: Must be one number with a unit'],
  ['name: again', 'a.yaml:2: The key name is there twice.'],
  ['limits:\n\trequests: 1', 'a.yaml:3: Tabs are not allowed'],
  ['instructions: Note: be brief', 'Text that holds ": " needs quotes.'],
  ['description: 00123', 'a.yaml:2: 00123 would lose its zeros.'],
  ['output: &a { not: *a }', 'it contains itself'],
  ['description: !!js/function x', 'a.yaml:2: Unresolved tag'],
])('%j is refused with its place', async (text, message) => {
  await expect(load(`name: a\n${text}\n`, railsWith().rails)).rejects.toThrow(message);
});

test.each([
  ['a.yaml', '', 'a.yaml is empty.'],
  ['a.yaml', 'nme: a', /^a.yaml:1: nme: There is no such key. Did you mean "name"\?$/],
  ['a.json', '{\n"name": a}', 'a.json:2: '],
  [
    'a.yaml',
    'name: a\nmodel: opnai:gpt-5',
    'a.yaml:2: model: There is no provider "opnai". Did you mean "openai"?',
  ],
  [
    'a.yaml',
    'name: a\ntools: [look_up]',
    'a.yaml:2: tools[0]: "look_up" would come from the rails, and none are given.',
  ],
  [
    'a.yaml',
    'name: a\nmcpServers:\n  docs: { comand: x }',
    'a.yaml:3: mcpServers.docs.comand: There is no such key. Did you mean "command"?',
  ],
])('with no rails, %s holding %j is refused', async (name, text, message) => {
  await expect(load(text, undefined, {}, name)).rejects.toThrow(message);
});

test.each([
  'mcpServers: { a: { command: anything } }',
  'sandbox: { network: [{ host: other.example, credential: { env: OPENAI_API_KEY } }] }',
  'sandbox: { readable: [/] }',
  'sandbox: { workspaces: / }',
  'skills: [{ git: elsewhere }]',
  'settings: { providerOptions: { openai: { model: dearer } } }',
])('%s is for a trusted profile alone', async (text) => {
  await expect(load(`name: a\n${text}`)).resolves.toMatchObject({ name: 'a' });
  await expect(load(`name: a\n${text}`, railsWith().rails)).rejects.toThrow(
    /^a.yaml:2: .* on rails may not have this/,
  );
});

test('on rails, no path leads out of the folder, or to what is hidden', async () => {
  const folder = await folderWith({
    'secret.md': 'x',
    'other/SKILL.md': skillFile('other'),
    'team/.hidden/a.md': 'x',
  });
  await symlink('../secret.md', join(folder, 'team/link.md'));
  await symlink('../other', join(folder, 'team/linked'));
  const files = ['../secret.md', join(folder, 'secret.md'), 'link.md', '.hidden/a.md', '../absent.md'];
  for (const text of [
    ...files.map((file) => `instructions: { file: ${file} }`),
    'skills: [../other]',
    'skills: [./linked]',
  ]) {
    await writeAll(folder, { 'team/agent.yaml': `name: a\n${text}` });
    await expect(loadProfiles(folder, { rails: railsWith().rails }), text).rejects.toThrow(/own folder/);
  }
});

test('the rails say which profile may have what, and their capabilities apply to all', async () => {
  const { rails, requests } = railsWith(['Done.'], {
    capabilities: [defineCapability({ name: 'house', instructions: 'House rules.' })],
    permits: ({ file, kind, name }) =>
      file.endsWith('billing.yaml') || (name !== 'orders.refund' && kind !== 'sandbox'),
  });
  await expect(load('name: billing\nservices: [orders.*]', rails)).rejects.toThrow(
    'do not permit this profile the action "orders.refund"',
  );
  await expect(load('name: a\nsandbox: {}', rails)).rejects.toThrow('do not permit this profile a sandbox');
  await expect(load('name: a\nsandbox: { timeout: 2m }', rails, {}, 'billing.yaml')).rejects.toThrow(
    'at most 1m',
  );
  await runDirect(await load('name: a\nservices: [orders.*]', rails, {}, 'billing.yaml'), { prompt: 'Hi' });
  expect(requests[0]?.instructions).toBe('House rules.');
  await expect(loadProfiles('.', { rails: undefined })).rejects.toThrow('not made by defineRails');
});

test('a folder tells of every file that has a mistake, and of a name that two have', async () => {
  const folder = await folderWith({
    'a.yaml': 'name: a',
    'b.yml': 'nam: b',
    'c/agent.json': '{"name":"a"}',
    'x.schema.json': '{}',
  });
  await expect(loadProfiles(folder)).rejects.toThrow(
    /b.yml:1: nam: [^\n]*\n[^\n]*agent.json:1: name: .*a.yaml has this name too.$/,
  );
});

async function asked(approvals: string, calls: [string, Json?][]) {
  const { rails } = railsWith([calling(...calls.map(([name, args]) => call(name, args))), 'Done.']);
  const agent = await load(
    `name: a\ntools: [look_up, close_account, files]\nservices: [orders.*]\napprovals: ${approvals}`,
    rails,
  );
  const waits: Wait[] = [];
  const { messages } = await runDirect(agent, {
    prompt: 'Go.',
    onWait: (wait) => ({ approved: !waits.push(wait) }),
  });
  return outcomesOf(messages);
}

test('approval points gate tools, actions and the tools of toolsets, and ask when an argument is missing', async () => {
  const refunds = ([{ cents: 5000 }, { cents: 5001 }, {}] as Json[]).map((args): [string, Json] => [
    'orders_refund',
    args,
  ]);
  const points =
    '["close_*", delete_file, { tool: orders.refund, when: { cents: { exclusiveMinimum: 5000 } } }]';
  expect(await asked(points, [['look_up'], ['close_account'], ['delete_file'], ...refunds])).toEqual([
    ...['look_up:success', 'close_account:denied', 'delete_file:denied'],
    ...['orders_refund:success', 'orders_refund:denied', 'orders_refund:denied'],
  ]);
  expect(await asked('[files]', [['look_up'], ['delete_file']])).toEqual([
    'look_up:success',
    'delete_file:denied',
  ]);
  for (const name of ['delete_fiel', 'order.refund', 'remove'])
    await expect(asked(`[${name}]`, [['delete_file']])).rejects.toThrow('The profile has no tool');
});

test('approval points show before a run, and one that no tool can fit is refused at once', async () => {
  const { rails } = railsWith();
  const asksOf = async (text: string, given?: Rails) =>
    outlineOf((await load(`name: a\n${text}`, given)).runtime.tools).map(({ name, approvalMode }) => [
      name,
      approvalMode,
    ]);
  const tools = 'tools: [look_up, close_account, files]\napprovals:';
  expect(await asksOf(`${tools} [files, { tool: look_up, when: { cents: { minimum: 1 } } }]`, rails)).toEqual(
    [
      ['look_up', 'sometimes'],
      ['close_account', undefined],
      ['delete_file', 'always'],
    ],
  );
  await expect(asksOf(`${tools} [delete_fiel]`, rails)).rejects.toThrow(
    'a.yaml:3: approvals[0]: The profile has no tool "delete_fiel". Did you mean "delete_file"?',
  );
  const servers = ['a', 'b', 'c', 'd'].map((name) => `${name}: { command: never-started }`).join(', ');
  expect(await asksOf(`mcpServers: { ${servers} }\napprovals: [a, "b_*", c_write]`)).toEqual([
    ['a', 'always'],
    ['b', 'always'],
    ['c', 'sometimes'],
    ['d', undefined],
  ]);
});

test("approval points reach the tools of the rails' capabilities, and no expiry grants more than their limits", async () => {
  const { rails } = railsWith([calling(call('page')), 'Done.'], {
    capabilities: [defineCapability({ name: 'on call', tools: [tool('page')] })],
    limits: { costUsd: 2, onExceeded: 'wait' },
  });
  const agent = await load('name: a\ntools: [look_up]\napprovals: ["*"]', rails);
  const { messages } = await runDirect(agent, { prompt: 'Go.', onWait: () => ({ approved: false }) });
  expect(outcomesOf(messages)).toEqual(['page:denied']);
  for (const onExpiry of ['approve', '{ value: { costUsd: null } }'])
    await expect(load(`name: a\nwaits: { onExpiry: ${onExpiry} }`, rails)).rejects.toThrow(
      'must be deny or abort',
    );
});

test("a placeholder takes its schema's default where the context has no value", async () => {
  const { rails, requests } = railsWith();
  const text = 'name: a\ncontext: { properties: { to: { default: EN } } }\ninstructions: Use {{context.to}}.';
  const agent = await load(text, rails);
  for (const context of [{}, { to: 'FR' }]) await runDirect(agent, { prompt: 'Go.', context });
  expect(requests.map(({ instructions }) => instructions)).toEqual(['Use EN.', 'Use FR.']);
});

test("a profile's rule for approvers is enforced, on the calls that its entry covers", async () => {
  const text = `
name: a
tools: [close_account]
approvals:
  - close_account
  - tool: close_account
    when: { cents: { minimum: 100 } }
    approvers: { count: 2, groups: [finance], excludeRequester: true }
`;
  expect(new Ajv({ strict: false }).validate(profileJsonSchema(), parse(text))).toBe(true);
  async function close(cents: number, ...names: string[]) {
    const { rails } = railsWith([calling(call('close_account', { cents })), 'Done.']);
    const onWait = () => ({ approved: true, by: names.shift(), groups: ['finance'] });
    const { messages } = await runDirect(await load(text, rails), {
      prompt: 'Go.',
      requester: 'rita',
      onWait,
    });
    return [outcomesOf(messages), names];
  }
  expect(await close(5, 'rita', 'ann')).toEqual([['close_account:success'], ['ann']]);
  expect(await close(500, 'ann', 'bob', 'cy')).toEqual([['close_account:success'], ['cy']]);
  await expect(close(500, 'ann', 'ann')).rejects.toThrow('has approved already');
  await expect(close(500, 'rita')).rejects.toThrow('asked for this run');
});

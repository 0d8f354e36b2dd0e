import { defineAgent, defineTool, defineToolset, mcpServer, toolSearch } from 'perdure';
import { runDirect } from 'perdure/testing';
import { expect, test } from 'vitest';
import { configWarnings } from '../../src/activities/runtime/config-warnings.js';
import { namesIn, outlineOf } from '../../src/agent/define/outline.js';
import { watchedModel } from '../support/agents.js';

const tool = (name: string, approval?: boolean | (() => boolean)) =>
  defineTool({ name, approval, execute: () => 'Done.' });

const inner = defineToolset({
  name: 'inner',
  tools: [tool('read'), tool('wipe', true)],
  rename: { read: 'get' },
  approval: () => false,
});
const tools = [
  tool('look_up'),
  tool('refund', () => true),
  defineToolset({ name: 'outer', tools: [inner], prefix: 'admin' }),
];
const server = mcpServer({ command: 'never-started', prefix: 'docs', approval: true });

test('the outline has the names that a run offers, and says which calls wait for approval', async () => {
  const { model, requests } = watchedModel(['Done.']);
  await runDirect(defineAgent({ name: 'a', model, tools }), { prompt: 'Go.' });
  expect(namesIn(tools)).toEqual(requests[0]?.tools.map(({ name }) => name));
  const outline = outlineOf([...tools, toolSearch({ tools: [server] })]);
  expect(outline.map(({ parameters: _, ...rest }) => rest)).toEqual([
    { name: 'look_up' },
    { name: 'refund', approvalMode: 'sometimes' },
    { name: 'admin_get', approvalMode: 'sometimes' },
    { name: 'admin_wipe', approvalMode: 'always' },
    { name: 'search_tools' },
    { name: 'docs', unlisted: true, approvalMode: 'always' },
  ]);
});

test('a throttle on a tool that no agent can have is pointed out', () => {
  const throttles = { tools: { refnud: { concurrency: 1 }, admin_get: { concurrency: 1 } } };
  const idleWith = (...more: (typeof inner)[]) =>
    configWarnings({ throttles }, [defineAgent({ name: 'a', tools: [...tools, ...more] }).runtime]);
  expect(idleWith()).toEqual([expect.stringMatching(/"refnud".* Did you mean "refund"\?$/)]);
  expect(idleWith(server)).toEqual([]);
  expect(idleWith(defineToolset({ name: 'made', tools: () => [] }))).toEqual([]);
});

test('so are a misspelt provider, and a misspelt tool that is to be kept out of the telemetry', () => {
  const limit = { concurrency: 1 };
  const throttles = { models: { 'opnai:gpt-5': limit, anthropic: limit, 'in-house:big': limit } };
  const capture = { content: true, tools: { refnud: false, look_up: false } };
  expect(configWarnings({ throttles, capture }, [defineAgent({ name: 'a', tools }).runtime])).toEqual([
    'A throttle names the provider "opnai". Did you mean "openai"?',
    expect.stringMatching(/^capture names the tool "refnud"/),
  ]);
});

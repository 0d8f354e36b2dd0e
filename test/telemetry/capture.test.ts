import { agentTool, defineAgent, defineCapability, defineTool, type Failure, type Message } from 'perdure';
import { runDirect, scriptedModel } from 'perdure/testing';
import { expect, test } from 'vitest';
import { Capture } from '../../src/telemetry/capture.js';
import { traceDirect } from '../../src/testing/direct.js';
import { call, calling, resultsOf } from '../support/agents.js';

const capture = new Capture({ content: true, tools: { vault: false } });

function manager(onError?: (error: unknown) => { outcome: 'success'; content: string }) {
  const vault = defineTool({ name: 'vault', execute: () => Promise.reject(new Error('The code is 4711.')) });
  const helper = defineAgent({
    name: 'helper',
    model: scriptedModel([calling(call('vault'))]),
    tools: [vault],
  });
  return defineAgent({
    name: 'manager',
    model: scriptedModel([calling(call('helper', { prompt: 'Open it.' })), 'Done.']),
    tools: [agentTool(helper)],
    capabilities: onError ? [defineCapability({ name: 'cope', tool: { onError } })] : [],
  });
}

const reworded = (error: unknown) => `Trouble: ${(error as Error).message.split(': ').at(-1)}`;

test.each([
  ['as it is', undefined],
  [
    'in the words of a hook',
    (error: unknown) => {
      throw new Error(reworded(error));
    },
  ],
])("a sub-agent's failure is withheld when it fails its parent %s", async (_, onError) => {
  const failure = (await traceDirect(manager(onError), { prompt: 'Go.' })).failure as Failure;
  expect(failure).toMatchObject({
    message: expect.stringContaining('4711'),
    failedSubAgent: expect.stringMatching(/^helper-/),
  });
  expect(capture.messageOf(failure)).toBeUndefined();
  expect(new Capture({ content: true }).messageOf(failure)).toContain('4711');
});

test("a sub-agent's failure is withheld when a hook makes a result of it", async () => {
  const agent = manager((error) => ({ outcome: 'success', content: reworded(error) }));
  const { messages } = await runDirect(agent, { prompt: 'Go.' });
  expect(resultsOf(messages)[0]?.content).toContain('4711');
  expect(capture.messages(messages)).not.toContain('4711');
});

test("a result that only reads like a sub-agent's failure is captured", () => {
  const content = 'Sub-agent "helper" ended with no output';
  const message: Message = { role: 'tool', callId: 'c', tool: 'search', outcome: 'success', content };
  expect(capture.messages([message])).toContain('ended with no output');
});

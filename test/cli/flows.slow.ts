import { spawnSync } from 'node:child_process';
import { afterAll, expect, test } from 'vitest';
import { Project } from '../support/cli.js';
import { namespaceVariables, newNamespace } from '../support/temporal.js';

const project = new Project();
afterAll(() => project.close());
const out = async (...args: string[]) => (await project.run(args)).stdout;

project.write(
  'agents.ts',
  `import { defineAgent, defineFlow, defineTool } from 'perdure';
  import { scriptedModel } from 'perdure/testing';
  import { z } from 'zod';
  export const publishing = defineFlow({
    name: 'publish',
    workflow: new URL('./flows.ts', import.meta.url),
    input: z.object({ topic: z.string() }),
    agents: { writer: defineAgent({ name: 'writer', model: scriptedModel(['A draft']) }) },
    steps: { post: defineTool({ name: 'post', input: z.object({ text: z.string() }), execute: ({ text }) => text }) },
  });`,
);
project.write(
  'flows.ts',
  `import { flowWorkflow } from 'perdure/workflow';
  import type { publishing } from './agents.js';
  export const publish = flowWorkflow<typeof publishing>(async (flow, { topic }) => {
    const { output } = await flow.run('writer', { prompt: topic });
    const title = await flow.ask('Under which title?');
    return { posted: await flow.step('post', { text: [title, output, topic].join(': ') }) };
  });`,
);

test('a worker serves a flow from a folder with nothing installed, and it is run, answered, shown and forked', async () => {
  const env = { ...process.env, NODE_PATH: '' };
  for (const name of ['perdure', 'zod', '@temporalio/workflow'])
    expect(
      spawnSync(process.execPath, ['-e', `require.resolve('${name}')`], { cwd: project.folder, env }).status,
    ).toBe(1);
  Object.assign(project.env, namespaceVariables(await newNamespace()), { NODE_PATH: '' });
  await project.launch(['worker', 'agents.ts']).sees(/Serving publish/);

  const following = project.launch(['run', 'publish', '--context', '{"topic":"Tea"}', '--id', 'tea']);
  const [, command] = await following.sees(
    /\? publish has a question \(run tea, step 2, wait \w+\)\n {2}Question: Under which title\?\n {2}(perdure answer tea \w+) TEXT\n/,
  );
  await project.paste(`${command} 'On tea'`);
  const { code, stdout, stderr } = await following.finished;
  expect([code, JSON.parse(stdout)]).toEqual([0, { posted: 'On tea: A draft: Tea' }]);
  expect(stderr).toMatch(/The question of publish was answered by .* with "On tea"/);

  expect(await out('show', 'tea')).toMatch(
    /Kind +flow.*Steps\n.*agent:writer.*flow:ask.*post.*Sub-agents\n +writer-/s,
  );
  expect(await out('runs', '--no-parent')).toMatch(/^RUN.*\ntea +publish +completed .* flow\n$/);
  const [{ calls }] = JSON.parse(await out('steps', 'tea', '--after', '1', '--json'));
  expect(JSON.parse(await out('fork', 'tea', '--from', '3', '--result', `${calls[0].id}="Other"`))).toEqual({
    posted: 'Other: A draft: Tea',
  });
  expect((await project.run(['run', 'publish', 'Tea', '--agents', 'agents.ts'])).stderr).toMatch(
    /^perdure: .*takes no prompt.*\n$/,
  );
  expect((await project.run(['send', 'tea', 'Hi'])).stderr).toMatch(/^perdure: .*is a flow.*\n$/);
});

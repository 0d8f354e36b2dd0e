/** Kills `perdure eval`, and checks the requests that the provider got. `EVAL_CASES=20` makes it quicker. */

import type { Report } from 'perdure/evals';
import { expect, onTestFinished, test } from 'vitest';
import { eventually, Project } from '../support/cli.js';
import { startProvider } from '../support/provider.js';
import { namespaceVariables, newNamespace } from '../support/temporal.js';

const LANES = 4;
const AGENTS = `import { appendFileSync } from 'node:fs';
import { defineAgent, defineTool } from 'perdure';
import { z } from 'zod';
const refund = defineTool({
  name: 'refund',
  input: z.object({ order: z.int() }),
  approval: true,
  execute: ({ order }) => appendFileSync('refunds.log', order + '\\n'),
});
export const shop = defineAgent({ name: 'shop', model: 'openai-chat:gpt-5', tools: [refund] });`;

/**
 * Each case is a request, an approved refund, a second request and a judge's. From halfway on, second requests get
 * no reply until the kill, so that what is in flight then is known.
 */
async function prepare(size: number) {
  const ledger: string[] = [];
  const held: string[] = [];
  let release = () => {};
  const released = new Promise<void>((resolve) => {
    release = resolve;
  });
  const provider = await startProvider(async ({ raw, results }) => {
    const order = Number(/order (\d+)/.exec(raw)?.[1]);
    const stage = raw.includes('rubric') ? 'judge' : results.length ? 'second' : 'first';
    ledger.push(`${stage} ${order}`);
    if (stage === 'judge') return { toolCalls: [{ name: 'verdict', args: { reason: 'Fine.', pass: true } }] };
    if (stage === 'first') return { toolCalls: [{ name: 'refund', args: { order } }] };
    if (order >= size / 2 && held.length < LANES) {
      held.push(`second ${order}`);
      await released;
    }
    return `Refunded order ${order}.`;
  });
  const project = new Project();
  onTestFinished(async () => {
    await project.close();
    await provider.close();
  });
  Object.assign(project.env, provider.env);
  const orders = Array.from({ length: size }, (_, order) => order);
  const cases = orders.map((order) => ({
    prompt: `Refund order ${order}.`,
    expected: `Refunded order ${order}.`,
  }));
  const evaluators = ['equals', { judge: { rubric: 'It is polite.', model: 'openai-chat:gpt-5' } }];
  project.write('agents.ts', AGENTS);
  project.write(
    'cases.json',
    JSON.stringify({ agent: 'shop', evaluators, waits: [{ approve: true }], cases }),
  );

  async function killAndResume(flags: string[]) {
    const command = [
      'eval',
      'cases.json',
      '--id',
      'nightly',
      '--json',
      '--concurrency',
      `${LANES}`,
      ...flags,
    ];
    const first = project.launch(command);
    for (let done = 1; done <= size / 2; done++) await first.sees(new RegExp(`\\[${done}/${size}] pass`));
    await eventually(
      () => held.length === LANES,
      () => `every lane to be held:\n${first.output.stderr}`,
    );
    first.child.kill('SIGKILL');
    expect(await first.finished).toMatchObject({ code: null, stdout: '' });
    expect(ledger.filter((entry) => entry.startsWith('judge'))).toHaveLength(size / 2);
    release();

    const { code, stdout, stderr } = await project.run(command);
    expect(code, stderr).toBe(0);
    const report: Report = JSON.parse(stdout);
    expect(report.cases.filter(({ passed }) => passed)).toHaveLength(size);
    expect(project.read('refunds.log').trim().split('\n').sort()).toEqual(orders.map(String).sort());
    return report;
  }
  const once = orders.flatMap((order) => [`first ${order}`, `second ${order}`, `judge ${order}`]);
  return { project, ledger, held, once, killAndResume };
}

const SIZE = Number(process.env.EVAL_CASES ?? 200);

test(`with a separate worker, ${SIZE} cases that are killed halfway finish with no request made twice`, async () => {
  const { project, ledger, once, killAndResume } = await prepare(SIZE);
  Object.assign(project.env, namespaceVariables(await newNamespace()));
  await project.launch(['worker', 'agents.ts']).sees(/Serving/);
  await killAndResume(['--remote']);
  expect(ledger.sort()).toEqual(once.sort());

  expect(
    (await project.run(['dataset', 'shop', 'made.yaml', '--metadata', 'eval=nightly', '--limit', '1'])).code,
  ).toBe(0);
  expect(project.read('made.yaml')).toMatch(
    /^agent: shop\n.*prompt: Refund order (\d+)\.\n +expected: Refunded order \1\.\n$/s,
  );
});

test('with a hosted worker, only the requests that died with it are made again', async () => {
  const { ledger, held, once, killAndResume } = await prepare(2 * LANES);
  const report = await killAndResume(['--agents', 'agents.ts']);
  expect(ledger.sort()).toEqual([...once, ...held].sort());
  expect(report.cases.map(({ trials }) => trials[0]?.usage.requests)).toEqual([2, 2, 2, 2, 3, 3, 3, 3]);
});

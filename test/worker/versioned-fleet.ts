import { randomUUID } from 'node:crypto';
import { agentTool, defineAgent, defineFlow, defineTool } from 'perdure';
import type { Run } from 'perdure/client';
import { functionModel } from 'perdure/testing';
import type { Deployment } from 'perdure/worker';
import { afterAll, expect } from 'vitest';
import { z } from 'zod';
import { call, calling, resultsOf } from '../support/agents.js';
import { eventually, Project } from '../support/cli.js';
import { namespaceVariables, nthWait, useTemporal } from '../support/temporal.js';

/** The same agents in each version. Whatever they do, they sign with the version's name. */
export function agentsOf(version: string) {
  const signer = defineAgent({ name: 'signer', model: functionModel(() => version) });
  const pay = defineTool({ name: 'pay', approval: true, execute: () => version });
  const payer = defineAgent({
    name: 'payer',
    tools: [pay, agentTool(signer)],
    model: functionModel(({ messages }, { step }) => {
      if (step < 3) return calling(step === 1 ? call('pay') : call('signer', { prompt: 'Sign.' }));
      return [
        ...resultsOf(messages).map(({ content }) => /v\d/.exec(JSON.stringify(content))),
        version,
      ].join();
    }),
  });
  const workflow = new URL('./fixtures/versioned-flows.ts', import.meta.url);
  const flows = ['following', 'staying'].map((name) =>
    defineFlow({ name, workflow, output: z.string(), steps: { pay } }),
  );
  return [payer, signer, ...flows];
}

/** Gives a test file a namespace, a project for the CLI, and `fleet`, which makes a new deployment for each test. */
export function useDeployments() {
  const temporal = useTemporal();
  const project = new Project();
  afterAll(() => project.close());

  async function fleet(behavior?: Deployment['behavior']) {
    const { client, options, startWorker } = await temporal.queue();
    const name = `fleet-${randomUUID()}`;
    const env = { ...namespaceVariables(options), PERDURE_DEPLOYMENT: name };
    const deploy = (...args: string[]) => project.run(['deploy', ...args], { env });
    async function change(...args: string[]) {
      const { code, stdout, stderr } = await deploy(...args, '--json');
      expect([code, stderr]).toEqual([0, '']);
      return JSON.parse(stdout);
    }
    const service = async (...args: string[]) =>
      JSON.parse(await temporal.cli('worker', 'deployment', ...args, '-o', 'json'));
    async function start(buildId: string, throttled = true) {
      // The throttle gives `pay` a task queue of its own, which is then part of the version.
      const throttles = throttled ? { tools: { pay: { concurrency: 5 } } } : {};
      const worker = await startWorker(agentsOf(buildId), {
        throttles,
        deployment: { name, buildId, behavior },
      });
      const queues = () =>
        service('describe-version', '--deployment-name', name, '--build-id', buildId).catch(() => ({}));
      await eventually(
        async () => (await queues()).taskQueuesInfos?.length === (throttled ? 3 : 2),
        () => `version ${buildId}`,
      );
      return worker;
    }
    const signature = async (id?: string) =>
      (await (await client.start('signer', { id, prompt: 'Sign.' })).result()).output;
    return { client, options, name, deploy, change, start, signature };
  }

  return { temporal, project, fleet };
}

/** Approves the run's first wait, and returns its output. */
export async function approved(run: Run) {
  await run.approve((await nthWait(run)).id);
  return (await run.result()).output;
}

import { once } from 'node:events';
import { defineAgent, defineCapability, defineModel, defineTool } from 'perdure';
import type { TestEnvironment } from 'perdure/testing';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { type Postgres, startPostgres, urlOf } from '../support/postgres.js';
import { startProvider } from '../support/provider.js';
import { allEvents, newEnvironment, textSeen } from '../support/temporal.js';
import { type Line, startRelay } from './relay.js';

let postgres: Postgres;
let env: TestEnvironment;
beforeAll(async () => {
  postgres = await startPostgres();
  env = await newEnvironment({ store: postgres.url() });
});
afterAll(async () => {
  await env?.close();
  await postgres?.close();
});

/** The first write that holds `marker` is committed, and the server restarts before the worker hears of that. */
async function doubtOver(marker: string) {
  const relay = await startRelay(postgres.port);
  let marked: Line | undefined;
  const doubted = new Promise<void>((resolve) => {
    relay.meddle = async (chunk, line) => {
      if (chunk.includes(marker)) marked ??= line;
      if (line !== marked || !chunk.includes('commit\0')) return;
      relay.meddle = undefined;
      line.dead = true;
      line.server.write(chunk);
      await once(line.server, 'data');
      await postgres.restart();
      line.client.destroy();
      resolve();
    };
  });
  return { store: urlOf(relay.port), doubted };
}

const TEXT = 'One two three four.';

test.each([
  ['streamed text', '"text-delta"'],
  ['a reply that is kept for a hook', '"kept"'],
  ["a tool's own request", '"model-consulted"'],
])('%s counts once when its write is repeated after a restart', async (name, marker) => {
  const provider = await startProvider(({ index }) =>
    index === 0 ? { toolCalls: [{ name: 'consult' }] } : { text: TEXT, tokenDelayMs: 100 },
  );
  onTestFinished(provider.close);
  const agent = defineAgent({
    name: 'clerk',
    model: defineModel('openai:gpt-5', provider.options),
    tools: [
      defineTool({
        name: 'consult',
        execute: async (_, ctx) => (await ctx.requestModel({ prompt: 'Well?' })).text,
      }),
    ],
    capabilities: [defineCapability({ name: 'watch', model: { after: (reply) => reply } })],
    policies: { model: { heartbeatTimeout: '1m' }, tool: { heartbeatTimeout: '1m' } },
  });
  const { store, doubted } = await doubtOver(marker);
  const worker = await env.startWorker({ agents: [agent], store });
  const run = await env.client.start('clerk', { id: name, prompt: 'Go.' });
  const [{ usage }] = await Promise.all([run.result(), doubted]).finally(() => worker.shutdown());

  expect(textSeen(await allEvents(run))).toBe(TEXT);
  expect([provider.requests.length, usage.requests, usage.inputTokens]).toEqual([3, 3, 30]);
});

// A tool takes an invoice number and then fails. Its retry gets the same number, and the next run gets a new one.
import assert from 'node:assert/strict';
import { defineAgent, defineTool } from 'perdure';
import { createTestEnvironment, scriptedModel } from 'perdure/testing';

const invoice = defineTool({
  name: 'invoice',
  policy: { initialDelay: '10ms' },
  async execute(_args, ctx) {
    const memory = ctx.memory();
    for (;;) {
      const last = await memory.get<number>('last-invoice');
      const write = await memory.set('last-invoice', (last?.value ?? 1000) + 1, {
        ifVersion: last?.version ?? 0,
      });
      if (!write.ok) continue;
      console.log(`${ctx.runId}, attempt ${ctx.attempt}: invoice ${write.value}`);
      if (ctx.attempt === 1) throw new Error('The printer is offline.');
      return write.value;
    }
  },
});

const model = scriptedModel([{ calls: [{ name: 'invoice' }] }, 'Sent.']);
const billing = defineAgent({ name: 'billing', model, tools: [invoice] });

const env = await createTestEnvironment({ agents: [billing] });
try {
  for (const id of ['order-1', 'order-2'])
    await (await env.client.start(billing, { id, prompt: 'Bill it.' })).result();

  const history = await env.client.memory({ agent: 'billing' }).history('last-invoice');
  const lines = history.map(({ version, value, by }) => `version ${version}: ${value}, by ${by?.runId}`);
  console.log(lines.join('\n'));
  assert.deepEqual(lines, ['version 2: 1002, by order-2', 'version 1: 1001, by order-1']);
} finally {
  await env.close();
}

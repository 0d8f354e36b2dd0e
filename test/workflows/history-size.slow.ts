import { randomBytes } from 'node:crypto';
import { defineAgent, type Message } from 'perdure';
import { functionModel } from 'perdure/testing';
import { expect, test } from 'vitest';
import { call, calling, watchedTool } from '../support/agents.js';
import { useTemporal } from '../support/temporal.js';

const temporal = useTemporal();
const noise = (length: number) => randomBytes(length / 2).toString('hex');

test('after a 200k-token conversation, history for each step does not grow', async () => {
  const history = Array.from(
    { length: 200 },
    (_, n): Message => ({ role: n % 2 ? 'assistant' : 'user', parts: [{ type: 'text', text: noise(4000) }] }),
  );
  const model = functionModel(({ instructions }, { step }) =>
    step <= Number(instructions) ? calling(call('read')) : 'Done.',
  );
  const tools = [watchedTool('read', { execute: () => noise(5000) }).tool];
  const { start } = await temporal.serve(
    defineAgent({ name: 'a', model, tools, limits: { requests: null } }),
  );
  const [short, long] = await Promise.all([
    start({ prompt: 'Go.', instructions: '10' }),
    start({ prompt: 'Go.', instructions: '100', history }),
  ]);
  expect((await long.result()).usage.toolCalls).toBe(100);
  const [shortBytes, longBytes] = [
    await temporal.historyBytes(short.id),
    await temporal.historyBytes(long.id),
  ];
  expect(longBytes / 100).toBeLessThan(Math.min(shortBytes / 10, 3000));
});

import { setTimeout as sleep } from 'node:timers/promises';
import Sqlite from 'better-sqlite3';
import { defineAgent } from 'perdure';
import { functionModel, scriptedModel } from 'perdure/testing';
import { expect, onTestFinished, test, vi } from 'vitest';
import { call, calling, gate, watchedTool } from '../support/agents.js';
import { newEnvironment } from '../support/temporal.js';

test('a payment and a reply that finish while the store takes no writes are kept, beyond their timeouts', async () => {
  const isFull = gate();
  const pay = watchedTool('pay', {
    once: true,
    policy: { timeout: '4s' },
    execute: () => isFull.opened.then(() => 'Paid.'),
  });
  let requests = 0;
  const model = functionModel(async () => {
    requests++;
    await isFull.opened;
    return 'Written.';
  });
  const payer = defineAgent({
    name: 'payer',
    model: scriptedModel([calling(call('pay')), 'Done.']),
    tools: [pay.tool],
  });
  const writer = defineAgent({ name: 'writer', model, policies: { model: { timeout: '4s' } } });
  const env = await newEnvironment({ agents: [payer, writer] });
  const file = new Sqlite(env.options.store);
  onTestFinished(() => env.close().finally(() => file.close()));

  const runs = await Promise.all(
    [payer, writer].map(({ name }) => env.client.start(name, { prompt: 'Go.' })),
  );
  await vi.waitUntil(() => pay.starts.length && requests, { timeout: 30_000, interval: 10 });
  // The worker shares this thread, so a write of its own may be open, and cannot be waited for.
  file.pragma('busy_timeout = 0');
  const change = (sql: string) => vi.waitFor(() => file.exec(sql), { timeout: 10_000, interval: 5 });
  await change(
    "create trigger full before insert on events begin select raise(abort, 'The disk is full.'); end",
  );
  isFull.open();
  await sleep(8000);
  await change('drop trigger full');

  const outputs = await Promise.all(runs.map(async (run) => (await run.result()).output));
  expect([outputs, pay.starts.length, requests]).toEqual([['Done.', 'Written.'], 1, 1]);
  expect(await runs[0]?.waits({ all: true })).toEqual([]);
});

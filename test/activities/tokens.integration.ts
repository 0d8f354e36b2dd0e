/** What streaming a reply writes to the store, and what a reader gets back. */
import { setTimeout as sleep } from 'node:timers/promises';
import { agentTool, defineAgent, type Model, type RunEvent } from 'perdure';
import { scriptedModel } from 'perdure/testing';
import { expect, onTestFinished, test, vi } from 'vitest';
import { openStore } from '../../src/store/store.js';
import { call, calling, gate } from '../support/agents.js';
import { allEvents, eventsOf, textSeen, useTemporal } from '../support/temporal.js';

const temporal = useTemporal();

/** A model that streams a token whenever the test says so. */
function pacedModel() {
  const [started, finished] = [gate(), gate()];
  let send = (_text: string) => {};
  let whole = '';
  const model: Model = {
    provider: 'test',
    name: 'paced',
    async request(_, { onDelta }) {
      send = (text) => onDelta?.({ type: 'text', text });
      started.open();
      await finished.opened;
      return { parts: [{ type: 'text', text: whole }], finishReason: 'stop' };
    },
  };
  function say(text: string) {
    whole += text;
    send(text);
  }
  return { model, say, started: started.opened, finish: finished.open, whole: () => whole };
}

async function rowsOf(runId: string): Promise<number> {
  const store = await openStore(temporal.env.options.store);
  onTestFinished(() => store.close());
  const rows = await store.read((db) =>
    db.selectFrom('events').select('position').where('run_id', '=', runId).execute(),
  );
  return rows.length;
}

const isToken = (event: RunEvent) => (event.type === 'sub-agent' ? event.event : event).type === 'text-delta';

test('a reply that nobody follows is written in a few pieces', async () => {
  const paced = pacedModel();
  const run = await (await temporal.serve(defineAgent({ name: 'writer', model: paced.model }))).start();
  await paced.started;
  for (let token = 0; token < 30; token++) await sleep(25).then(() => paced.say(`${token} `));
  paced.finish();
  await run.result();
  const events = await allEvents(run);
  expect(textSeen(events)).toBe(paced.whole());
  expect(events.filter(isToken).length).toBeLessThan(6);
});

test.each(['a run', 'a sub-agent'])(
  'a reader who comes in the middle of the reply of %s gets each token, and its offsets outlast compaction',
  async (who) => {
    const paced = pacedModel();
    const writer = defineAgent({ name: 'writer', model: paced.model });
    const lead = defineAgent({
      name: 'lead',
      model: scriptedModel([calling(call('writer', { prompt: 'Write.' })), 'Done.']),
      tools: [agentTool(writer)],
    });
    const { start, client } = await temporal.serve(who === 'a run' ? writer : lead);
    const run = await start();
    await paced.started;
    const live: RunEvent[] = [];
    const reading = (async () => {
      for await (const event of run.events()) live.push(event);
    })();
    // Each token is sent only when the reader has the one before it. Unfollowed, that would take minutes.
    for (let token = 1; token <= 30; token++) {
      paced.say(`${token} \ud83d`);
      paced.say('\ude00');
      await vi.waitUntil(() => live.filter(isToken).length === token, { timeout: 20_000, interval: 2 });
    }
    const whileStreaming = await rowsOf(run.id);
    paced.finish();
    await reading;

    expect(whileStreaming).toBeGreaterThan(30);
    expect(await rowsOf(run.id)).toBe(live.length - 29);
    expect(live.map(({ offset }) => offset)).toEqual(live.map((_, index) => index + 1));
    for (const after of live.keys()) expect(await allEvents(run, after)).toEqual(live.slice(after));

    // An export has a row for each event, as those of earlier releases do.
    const lines: string[] = [];
    for await (const line of client.data.export([run.id])) lines.push(line);
    await client.data.delete(run.id);
    await client.data.import(lines);
    expect([await allEvents(run), await rowsOf(run.id)]).toEqual([live, live.length]);
  },
);

test("many runs' tokens are kept apart when they are written together", async () => {
  const model: Model = {
    provider: 'test',
    name: 'counting',
    async request({ messages }, { onDelta }) {
      const name = JSON.stringify(messages).match(/run-\d+/)?.[0];
      const tokens = Array.from({ length: 10 }, (_, token) => `${name}/${token} `);
      await everyoneReads.opened;
      for (const text of tokens) await sleep(30).then(() => onDelta?.({ type: 'text', text }));
      return { parts: [{ type: 'text', text: tokens.join('') }], finishReason: 'stop' };
    },
  };
  const everyoneReads = gate();
  const { start } = await temporal.serve(defineAgent({ name: 'writer', model }));
  // This is more runs than one statement takes.
  const runs = await Promise.all(Array.from({ length: 30 }, (_, at) => start({ prompt: `run-${at}` })));
  await Promise.all(runs.map((run) => eventsOf(run, 'model-started')));
  everyoneReads.open();
  for (const [at, events] of (await Promise.all(runs.map((run) => allEvents(run)))).entries()) {
    expect(textSeen(events)).toBe(Array.from({ length: 10 }, (_, token) => `run-${at}/${token} `).join(''));
    expect(events.map(({ offset }) => offset)).toEqual(events.map((_, index) => index + 1));
  }
});

/** A message whose id is sent again, as a webhook's redelivery does. */

import { defineAgent, ModelError } from 'perdure';
import { functionModel } from 'perdure/testing';
import { expect, test } from 'vitest';
import { TurnWatcher } from '../../src/cli/follow/turn-watcher.js';
import { call, calling, failureOf, resultsOf, saidIn, watchedTool } from '../support/agents.js';
import { allEvents, eventsOf, useTemporal } from '../support/temporal.js';

const temporal = useTemporal();

/** An agent that pays when a message says so, and then repeats what it has been told. */
async function openChat() {
  const provider: { failsWhen?: 'at once' | 'after paying'; code?: 'content_filter' } = {};
  const pay = watchedTool('pay', { once: true });
  const model = functionModel(({ messages }) => {
    const hasPaid = resultsOf(messages).length > 0;
    if (provider.failsWhen === 'at once' || (provider.failsWhen && hasPaid))
      throw new ModelError('It is down.', { status: 503, retryable: true, code: provider.code });
    return saidIn(messages).includes('Pay.') && !hasPaid ? calling(call('pay')) : saidIn(messages).join(' ');
  });
  const agent = defineAgent({
    name: 'clerk',
    model,
    tools: [pay.tool],
    policies: { model: { attempts: 1 } },
  });
  const { client } = await temporal.serve(agent);
  const chat = client.conversation(agent, { id: crypto.randomUUID() });
  return { chat, provider, pay, run: client.run(chat.id) };
}

test('a message that got no reply is answered when it is sent again, also after other turns, and only once', async () => {
  const { chat, provider } = await openChat();
  provider.failsWhen = 'at once';
  for (const turn of [1, 2])
    await expect(chat.send({ id: 'hook-1', prompt: 'One.' })).rejects.toThrow(`Turn ${turn} of`);
  provider.failsWhen = undefined;
  await chat.send('Two.');
  for (const _ of [1, 2])
    expect(await chat.send({ id: 'hook-1', prompt: 'One.' })).toMatchObject({ output: 'Two. One.', turn: 4 });
});

test('a turn that failed after a payment goes on from there, when the signal comes again from any client', async () => {
  const { chat, provider, pay, run } = await openChat();
  provider.failsWhen = 'after paying';
  await failureOf(chat.send({ id: 'hook-1', prompt: 'Pay.' }));
  provider.failsWhen = undefined;
  const signal = JSON.stringify({ id: 'hook-1', prompt: 'Pay.' });
  await temporal.cli('workflow', 'signal', '-w', run.id, '--name', 'send', '--input', signal);
  expect(await eventsOf(run, 'turn-completed')).toMatchObject([{ turn: 2, output: 'Pay.' }]);
  expect(pay.starts).toHaveLength(1);
});

test('a message keeps its failure if later turns have seen it, or if the failure was about the message', async () => {
  const { chat, provider } = await openChat();
  provider.failsWhen = 'after paying';
  await failureOf(chat.send({ id: 'paid', prompt: 'Pay.' }));
  provider.code = 'content_filter';
  await failureOf(chat.send({ id: 'filtered', prompt: 'Rude.' }));
  provider.failsWhen = undefined;
  await expect(chat.send({ id: 'paid', prompt: 'Pay.' })).rejects.toThrow('Turn 1 of');
  await expect(chat.send({ id: 'filtered', prompt: 'Rude.' })).rejects.toThrow('Turn 2 of');
});

test('a send that asks for the answer to a post is not a redelivery, and a watcher follows the message to its new turn', async () => {
  const { chat, provider, run } = await openChat();
  provider.failsWhen = 'at once';
  const message = { id: 'hook-1', prompt: 'One.' };
  await chat.post(message);
  await eventsOf(run, 'turn-failed');
  provider.failsWhen = undefined;
  await expect(chat.send(message)).rejects.toThrow('Turn 1 of');
  expect((await chat.send(message)).turn).toBe(2);

  const watcher = new TurnWatcher({ messageId: message.id });
  for (const event of await allEvents(run, 0, { follow: false }))
    if (!watcher.isOverForGood) watcher.observe(event);
  expect(watcher.end).toMatchObject({ type: 'turn-completed', turn: 2 });
});

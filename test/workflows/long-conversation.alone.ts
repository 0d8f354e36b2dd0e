import { expect, test } from 'vitest';
import { saidIn } from '../support/agents.js';
import { startFleet } from '../support/fleet.js';
import { allEvents, temporalCli } from '../support/temporal.js';

const SENDERS = 5;
const EACH = 400;

test('2,000 turns from five senders are each handled once and in order, although a worker is killed', async () => {
  const fleet = await startFleet((request) => {
    const { input, ...rest } = request.body;
    // The provider keeps each request, and 2,000 whole transcripts would fill the heap.
    Object.assign(request, { raw: '', body: rest });
    return `Got ${/\d-\d+/.exec(JSON.stringify((input as unknown[]).at(-1)))?.[0]}`;
  });
  const first = fleet.startWorker();
  const chat = fleet.client.conversation('clerk', { id: 'long' });
  let answered = 0;
  const replaced = { done: Promise.resolve() as Promise<unknown> };

  async function send(sender: number): Promise<void> {
    // Each sender runs ahead of its answers, so that messages are always arriving when an execution ends.
    for (let at = 0; at < EACH; at += 10) {
      const burst = Array.from({ length: 10 }, (_, index) => `${sender}-${at + index}`).map((id) => ({
        id,
        prompt: id,
      }));
      for (const message of [...burst, ...burst.slice(0, 1)]) await chat.post(message);
      for (const message of burst) {
        expect((await chat.send(message)).output).toBe(`Got ${message.id}`);
        if (++answered === 700) replaced.done = first.kill().then(() => fleet.startWorker());
      }
    }
  }
  await Promise.all(Array.from({ length: SENDERS }, (_, sender) => send(sender)));
  await replaced.done;

  const messages = await chat.messages();
  const said = saidIn(messages);
  expect(messages.map(({ role }) => role)).toEqual(said.flatMap(() => ['user', 'assistant']));
  for (let sender = 0; sender < SENDERS; sender++) {
    expect(said.filter((id) => id.startsWith(`${sender}-`))).toEqual(
      Array.from({ length: EACH }, (_, at) => `${sender}-${at}`),
    );
  }
  const events = await allEvents(chat, 0, { follow: false });
  expect(events.flatMap((event) => (event.type === 'message-received' ? event.messageId : []))).toEqual(said);
  // Only a request that was under way at the kill can have been made twice.
  expect(fleet.provider.requests.length - SENDERS * EACH).toBeLessThanOrEqual(1);
  const executions = await temporalCli(fleet.temporal, ['workflow', 'count', '--query', 'WorkflowId="long"']);
  expect(Number(/\d+/.exec(executions)?.[0])).toBeGreaterThan(10);
}, 1_200_000);

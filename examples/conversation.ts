import assert from 'node:assert/strict';
import { defineAgent } from 'perdure';
import { createTestEnvironment, functionModel } from 'perdure/testing';

const concierge = defineAgent({
  name: 'concierge',
  model: functionModel(
    ({ messages }) => `That makes ${messages.filter(({ role }) => role === 'user').length}.`,
  ),
});

const env = await createTestEnvironment({ agents: [concierge] });
try {
  const chat = env.client.conversation(concierge, { id: 'guest-7' });
  console.log(await chat.send({ id: 'sms-1', prompt: 'A table for two.' }));
  // A webhook that is delivered twice gets the same answer, and starts no new turn.
  assert.equal((await chat.send({ id: 'sms-1', prompt: 'A table for two.' })).turn, 1);
  assert.equal((await chat.send({ id: 'sms-2', prompt: 'And a taxi.' })).output, 'That makes 2.');
  await chat.finish();
  console.log(await chat.result());
} finally {
  await env.close();
}

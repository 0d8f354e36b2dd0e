import { defineAgent, defineTool, type Model, ModelError } from 'perdure';
import { scriptedModel } from 'perdure/testing';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { call, gate, resultsOf } from '../support/agents.js';
import { QUICK, useTemporal } from '../support/temporal.js';
import { agUi, say } from './chat-clients.js';
import { openSite } from './site.js';

const temporal = useTemporal();

test('the snapshot that withdraws a reply repeats all that the earlier steps sent', async () => {
  const script = scriptedModel([
    { reasoning: 'Hm.', text: 'I will look.', calls: [call('look', { at: 7 })] },
    'It is there.',
  ]);
  const draftSeen = gate();
  let hasFailed = false;
  const model: Model = {
    ...script,
    policy: QUICK,
    async request(request, options) {
      if (hasFailed || !resultsOf(request.messages).length) return script.request(request, options);
      hasFailed = true;
      options.onDelta({ type: 'text', text: 'Half a thought' });
      await draftSeen.opened;
      throw new ModelError('The connection was reset.', { retryable: true });
    },
  };
  const look = defineTool({ name: 'look', input: z.object({ at: z.int() }), execute: (args) => args });
  const { client } = await temporal.serve(defineAgent({ name: 'desk', model, tools: [look] }));

  const snapshots: unknown[] = [];
  await say(agUi({ site: await openSite({ client }) }), 'Go.', undefined, {
    onTextMessageContentEvent: ({ event }) => void (event.delta.includes('Half') && draftSeen.open()),
    onMessagesSnapshotEvent: ({ event }) => void snapshots.push(event.messages),
  });
  expect(snapshots).toMatchObject([
    [
      { role: 'user', content: 'Go.' },
      { role: 'reasoning', content: 'Hm.' },
      { role: 'assistant', content: 'I will look.', toolCalls: [{ function: { arguments: '{"at":7}' } }] },
      { role: 'tool', content: '{"at":7}' },
    ],
  ]);
});

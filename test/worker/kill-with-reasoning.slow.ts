import { expect, test } from 'vitest';
import { startFleet, work } from '../support/fleet.js';
import type { MockRequest } from '../support/provider.js';
import { eventsOf } from '../support/temporal.js';

const thoughtAt = (step: number) => ` Step ${step}: weigh “é” and 🙂.\n\n`;

/** What the provider must be sent back for the reply that it gave to its nth request. */
const SIGNED = {
  'anthropic:claude-sonnet-4-5': (nth: number) => ({
    type: 'thinking',
    thinking: thoughtAt(nth),
    signature: `signature-${nth}`,
  }),
  'openai:gpt-5': (nth: number) => ({
    type: 'reasoning',
    id: `rs_${nth}`,
    summary: [{ type: 'summary_text', text: thoughtAt(nth) }],
    encrypted_content: `signature-${nth}`,
  }),
};

function reasoningIn({ body }: MockRequest): unknown[] {
  const entries = (body.messages ?? body.input) as { type?: string; content?: { type?: string }[] }[];
  return entries
    .flatMap((entry) => (Array.isArray(entry.content) ? entry.content : [entry]))
    .filter(({ type }) => type === 'thinking' || type === 'reasoning');
}

test.each(Object.entries(SIGNED))(
  '%s is sent its signed reasoning exactly, after SIGKILL during a tool and during a reply',
  async (model, signed) => {
    const fleet = await startFleet(({ index }) => ({
      reasoning: [thoughtAt(index)],
      ...[
        { toolCalls: [work('first', true)] },
        { text: 'Never finished.', silentAfter: 2 },
        { toolCalls: [work('second')] },
        { text: 'Done.' },
      ][index],
    }));
    const first = fleet.startWorker();
    const run = await fleet.start({ agent: 'thinker', model });
    await expect.poll(fleet.labels, { timeout: 40_000 }).toEqual(['first']);
    await first.kill();
    await fleet.release();
    const second = fleet.startWorker();
    await eventsOf(run, 'text-delta');
    await second.kill();
    fleet.startWorker();

    expect((await run.result()).output).toBe('Done.');
    // The reply that was cut off had been signed too, and must leave no trace.
    expect(fleet.provider.requests.map(reasoningIn)).toEqual([
      [],
      [signed(0)],
      [signed(0)],
      [signed(0), signed(2)],
    ]);
  },
);

import { defineModel, ModelError, requestModel } from 'perdure';
import { describe, expect, test } from 'vitest';
import { describeFailure, isAboutStreaming } from '../../src/cli/commands/doctor/request-failure.js';
import { failureOf, serve as serveSdk } from '../models/ai-sdk/server.js';
import { RENDERERS } from '../models/ai-sdk/wire-formats.js';
import { serve } from '../models/serve.js';

const ADVICE = 'Check that the server runs, any proxy, and ';
const frames = RENDERERS.cohere({ text: 'One two three.' }).frames.slice(0, -1);

const SERVERS = {
  "Perdure's own adapter": {
    cut: () => serve('anthropic', () => ({ text: 'One two three.', cutAfter: 1 })),
    garbled: () => serve('anthropic', () => ({ raw: { contentType: 'text/html', chunks: ['<html>'] } })),
    unclosed: () => serve('anthropic', () => ({ text: 'One two three.', unclosed: true })),
  },
  'an AI SDK package': {
    cut: () => serveSdk('cohere', [{ answer: { frames, ending: 'cut' } }]),
    garbled: () => serveSdk('cohere', [{ answer: { frames: ['<html>'] } }]),
    unclosed: () => serveSdk('cohere', [{ answer: { frames } }]),
  },
};

describe.each(Object.entries(SERVERS))('through %s', (_, servers) => {
  async function failure(kind: keyof typeof servers) {
    const { model } = await servers[kind]();
    const error = await failureOf(requestModel(model, { prompt: 'Hi', stream: kind !== 'garbled' }));
    // The doctor must reach the same conclusion when the error has other words.
    return { model, error, reworded: new ModelError('Other words.', error) };
  }

  test.each([
    ['cut', 'It failed on its connection'],
    ['garbled', 'It sent a reply that cannot be read'],
  ] as const)('a %s reply gets the advice to check the server', async (kind, start) => {
    const { model, error, reworded } = await failure(kind);
    expect(describeFailure(error, model)).toEqual({
      status: 'fail',
      message: expect.stringMatching(`^${start}.* ${ADVICE}`),
    });
    expect(describeFailure(reworded, model).message).toContain(`Other words. ${ADVICE}`);
    expect(isAboutStreaming(reworded)).toBe(false);
    expect(Object.keys(error)).not.toContain('transportFault');
  });

  test('a stream without its closing event is blamed on streaming, and not on the server', async () => {
    const { model, error, reworded } = await failure('unclosed');
    expect(describeFailure(error, model).message).toBe('It ended its stream without a closing event.');
    expect(isAboutStreaming(reworded)).toBe(true);
  });
});

test('an error that only sounds like a broken connection gets no advice', () => {
  const error = new ModelError('The image cannot be read.', { retryable: true });
  expect(describeFailure(error, defineModel('openai:gpt-4o')).message).toBe('The image cannot be read.');
});

test("a server's own complaint about streaming is recognised", () => {
  expect(isAboutStreaming(new ModelError('Streaming is off.', { retryable: false, status: 400 }))).toBe(true);
});

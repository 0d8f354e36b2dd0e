import fc from 'fast-check';
import { defineModel, requestModel } from 'perdure';
import { expect, test } from 'vitest';
import { ODD_TOOLS, settings, transcripts } from '../models/generators.js';
import { serve } from '../models/serve.js';
import { APIS } from '../support/provider.js';
import { specOf } from './specs.js';

const MODELS = {
  openai: ['gpt-5', 'gpt-4o'],
  'openai-chat': ['gpt-5', 'gpt-4o', 'o1-mini'],
  anthropic: ['claude-sonnet-4-5', 'claude-fable-5-1'],
};

test.each(APIS)('%s requests fit the published schema, whoever wrote the transcript', async (api) => {
  const { provider } = await serve(api, () => 'Done.');
  const problemsOf = specOf(api);
  expect(problemsOf({ model: 'm', max_tokens: 1, messages: [{ role: 'nobody' }], input: 5 })).not.toEqual([]);

  const requests = fc.record({
    history: transcripts,
    settings,
    tools: fc.subarray(ODD_TOOLS),
    instructions: fc.constantFrom('', 'Be brief.'),
  });
  await fc.assert(
    fc.asyncProperty(
      fc.constantFrom(...MODELS[api]),
      requests,
      fc.boolean(),
      async (name, request, forced) => {
        const toolChoice = forced && request.tools.length ? 'required' : 'auto';
        await requestModel(defineModel(`${api}:${name}`, provider.options), {
          ...request,
          toolChoice,
          prompt: 'Go on',
        });
        expect(problemsOf(provider.requests.at(-1)?.body)).toEqual([]);
      },
    ),
    { seed: 1, numRuns: 300 },
  );
});

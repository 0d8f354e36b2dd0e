import fc from 'fast-check';
import { defineModel, type Message, requestModel } from 'perdure';
import { PROVIDERS } from '../../src/models/providers/registry.js';
import { profileOf } from '../../src/models/resolve-profile.js';
import type { MockProvider, MockRequest } from '../support/provider.js';
import { formats, ODD_TOOLS, PROVIDER_TOOLS, settings, transcripts } from './generators.js';
import { brokenRules } from './rules.js';
import { brokenVendorRules } from './vendor-rules.js';

/** At least one model for each built-in prefix. */
export const MODEL_IDS = [
  ...['gpt-5', 'gpt-4o', 'gpt-5.4'].map((name) => `openai:${name}`),
  ...['gpt-5', 'gpt-4o', 'o1-mini', 'gpt-5.6-sol', 'gpt-audio'].map((name) => `openai-chat:${name}`),
  ...['sonnet-4-5', 'opus-4-6', 'opus-5', 'fable-5-1'].map((name) => `anthropic:claude-${name}`),
  ...['anthropic/claude-sonnet-4.5', 'google/gemini-3-pro-preview'].map((name) => `openrouter:${name}`),
  ...[
    'groq:openai/gpt-oss-120b',
    'groq:meta-llama/llama-4-scout-17b-16e-instruct',
    'deepseek:deepseek-v4-flash',
  ],
  ...[
    'mistral:mistral-small-latest',
    'azure:gpt-5',
    'ollama:qwen3:8b',
    'xai:grok-4',
    'cerebras:gpt-oss-120b',
  ],
  ...['together:meta-llama/Llama-3.3-70B', 'fireworks:accounts/fireworks/models/kimi-k2', 'litellm:fast'],
  ...[
    'huggingface:Qwen/Qwen3-32B',
    'github:openai/gpt-4.1',
    'vercel:openai/gpt-5',
    'heroku:claude-4-5-sonnet',
  ],
  ...['nebius:Qwen/Qwen3-32B', 'ovhcloud:gpt-oss-120b', 'openai-compatible:local'],
  ...['gpt-6.1-sol', 'gpt-6.1-terra', 'gpt-6.3-astra'].map((name) => `openai:${name}`),
  ...['sonnet-5-5', 'sonnet-5-6', 'haiku-5-5'].map((name) => `anthropic:claude-${name}`),
  ...['openai-chat:gpt-6.1-terra', 'azure-responses:gpt-6.1-sol'],
];

const CALL = { type: 'tool-call', id: 'last', name: 'plain', args: {} } as const;
const ENDINGS: Message[][] = [
  [{ role: 'assistant', provider: 'google', parts: [CALL] }],
  [
    {
      role: 'assistant',
      provider: 'anthropic',
      parts: [{ type: 'reasoning', text: '', native: { signature: 's' } }, CALL],
    },
  ],
];

const requests = fc.record({
  ending: fc.constantFrom(...ENDINGS),
  history: transcripts,
  prompt: fc.constantFrom(undefined, 'Go on'),
  settings,
  format: formats,
  tools: fc.subarray(ODD_TOOLS, { maxLength: 3 }),
  providerTools: fc.subarray(PROVIDER_TOOLS),
  instructions: fc.constantFrom('', 'Be brief.'),
  isForced: fc.boolean(),
});

/** Sends one model generated requests, and fails on any that breaks a rule or that `inspect` finds fault with. */
export function checkRequests(
  id: string,
  provider: MockProvider,
  numRuns: number,
  inspect: (request: MockRequest) => string[] = () => [],
): Promise<void> {
  const model = defineModel(id, provider.options);
  const profile = profileOf(PROVIDERS.get(model.provider) ?? {}, model.name);
  return fc.assert(
    fc.asyncProperty(requests, async ({ isForced, history, ending, providerTools, tools, ...input }) => {
      await requestModel(model, {
        ...input,
        // A file in the newest prompt may rightly be refused, so each transcript ends with a reply.
        history: [...history, ...ending],
        tools: providerTools.length ? [...tools, { name: 'memory', parameters: {} }] : tools,
        providerTools: providerTools.filter(({ type }) => profile.providerTools.includes(type)),
        toolChoice: isForced && tools.length ? 'required' : 'auto',
      });
      const problems = provider.requests
        .splice(0)
        .flatMap((sent) => [
          ...brokenRules(sent),
          ...brokenVendorRules(model.provider, sent),
          ...(sent.raw.replaceAll(`only-for-${model.provider}-x`, '').includes('only-for-')
            ? ['a leak']
            : []),
          ...inspect(sent),
        ]);
      if (problems.length) throw new Error(problems.slice(0, 12).join('\n'));
    }),
    { seed: MODEL_IDS.indexOf(id), numRuns },
  );
}

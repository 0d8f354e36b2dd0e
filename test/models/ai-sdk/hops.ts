import fc from 'fast-check';
import { defineModel, type Message, requestModel } from 'perdure';
import { ODD_TOOLS, settings, transcripts } from '../generators.js';
import { listen, type Received } from './server.js';
import { converse, gemini } from './wire-formats.js';

export const HOP_MODELS = [
  'google:gemini-3-flash-preview',
  'google:gemini-2.5-flash',
  'google-cloud:gemini-3-pro-preview',
  'bedrock:us.anthropic.claude-sonnet-4-5-20250929-v1:0',
  'bedrock:us.amazon.nova-2-lite-v1:0',
  'bedrock:us.mistral.pixtral-large-2502-v1:0',
];

/** Gives a reply to a bridged model, with signatures that hold `only-for-<id>-`. */
function writtenBy(id: string, message: Message): Message {
  if (message.role !== 'assistant') return message;
  const [, provider = '', model] = /^(.*?):(.*)$/.exec(id) ?? [];
  const mark = `only-for-${provider === 'bedrock' ? id : provider}-`;
  const namespace = provider === 'google-cloud' ? 'vertex' : provider;
  const native = {
    providerOptions: { [namespace]: { [provider === 'bedrock' ? 'signature' : 'thoughtSignature']: mark } },
  };
  const parts = message.parts.map((part) => ({
    ...part,
    native,
    ...(part.type === 'reasoning' && { text: mark }),
    ...(part.type === 'tool-call' && part.providerId?.startsWith('only-for') && { providerId: 'own' }),
  }));
  return { role: 'assistant', provider, model, parts };
}

/** Sends a model requests whose transcripts hop between all providers, and checks each as it arrives. */
export async function sendHops(
  id: string,
  numRuns: number,
  check: (request: Received) => void,
): Promise<void> {
  const { requests, options } = await listen(({ path }) =>
    (path.includes('converse') ? converse : gemini)({ text: 'Done.' }),
  );
  const input = fc.record({
    history: transcripts,
    authors: fc.array(fc.constantFrom(undefined, id, ...HOP_MODELS), { minLength: 16, maxLength: 16 }),
    settings,
    thinking: fc.constantFrom(undefined, true, false, 'high' as const, { budgetTokens: 70_000 }),
    tools: fc.oneof(fc.constant([]), fc.subarray(ODD_TOOLS)),
    forced: fc.boolean(),
    prompt: fc.constantFrom('Go on', undefined),
  });
  const property = fc.asyncProperty(input, async ({ history, authors, thinking, forced, tools, ...rest }) => {
    await requestModel(defineModel(id, options), {
      prompt: rest.prompt,
      history: history.map((message, index) =>
        authors[index] ? writtenBy(authors[index], message) : message,
      ),
      settings: { ...rest.settings, thinking },
      tools,
      toolChoice: forced && tools.length ? 'required' : 'auto',
    }).catch((error: Error) => {
      // A file in the newest prompt that the model cannot read is refused, and nothing is sent.
      fc.pre(!error.message.includes('takes no such file'));
      throw error;
    });
    for (const request of requests.splice(0)) check(request);
  });
  await fc.assert(property, { seed: 1, numRuns });
}

/** The marks in a request that belong to another provider, or to another family of models. */
export function leaksIn({ raw }: Received, id: string): string[] {
  const own = `only-for-${id.startsWith('bedrock') ? id : id.replace(/:.*/, '')}-`;
  return (raw.match(/only-for-[^"]*/g) ?? []).filter((mark) => mark !== own);
}

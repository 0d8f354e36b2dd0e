import { defineModel, type Message, ModelError, requestModel } from 'perdure';
import { onTestFinished } from 'vitest';
import { type Api, type MockReply, startProvider } from '../support/provider.js';

const NAMES: Record<Api, string> = {
  openai: 'gpt-6.1-sol',
  'openai-chat': 'gpt-4o',
  anthropic: 'claude-haiku-4-5',
};

/** A model on a mock provider that lasts as long as the test. */
export async function serve(
  api: Api,
  script: Parameters<typeof startProvider>[0],
  { name = NAMES[api], ...options }: Parameters<typeof defineModel>[1] & { name?: string } = {},
) {
  const provider = await startProvider(script);
  onTestFinished(() => provider.close());
  const model = defineModel(`${api}:${name}`, { ...provider.options, ...options });
  return { provider, model, requests: provider.requests };
}

/** The same for any prefix, with a provider that says "Done." unless it is scripted. */
export async function serveId(
  id: string,
  script: Parameters<typeof startProvider>[0] = () => 'Done.',
  options: Parameters<typeof defineModel>[1] = {},
) {
  const provider = await startProvider(script);
  onTestFinished(() => provider.close());
  return {
    provider,
    model: defineModel(id, { ...provider.options, ...options }),
    requests: provider.requests,
  };
}

/** Retired models stay in the tests of what they are sent, since other hosts still serve them. */
export function withoutRetirement(warnings: string[]): string[] {
  return warnings.filter((warning) => !/was retired|is due to retire/.test(warning));
}

/** The body that one request to this model has, and the result without a retired model's notice. */
export async function sentTo(
  id: string,
  input: Parameters<typeof requestModel>[1],
  options?: Parameters<typeof defineModel>[1],
) {
  const { model, requests } = await serveId(id, undefined, options);
  const result = await requestModel(model, input.history ? input : { prompt: 'Hi', ...input });
  const [request] = requests;
  if (!request) throw new Error('Nothing was sent.');
  return { ...result, ...request, request, warnings: withoutRetirement(result.warnings) };
}

export async function failureOf(asked: ReturnType<typeof requestModel>): Promise<ModelError> {
  const outcome = await asked.catch((error: unknown) => error);
  if (outcome instanceof ModelError) return outcome;
  throw new Error(
    `Expected a ModelError, but got ${outcome instanceof Error ? outcome.stack : JSON.stringify(outcome)}`,
  );
}

export const user = (text: string): Message => ({ role: 'user', parts: [{ type: 'text', text }] });

export function json(body: unknown, status = 200): MockReply {
  return { raw: { status, contentType: 'application/json', chunks: [JSON.stringify(body)] } };
}

export function events(...list: unknown[]): MockReply {
  const chunks = list.map(
    (event) => `data: ${typeof event === 'string' ? event : JSON.stringify(event)}\n\n`,
  );
  return { raw: { contentType: 'text/event-stream', chunks } };
}

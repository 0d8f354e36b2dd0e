import { readdirSync, readFileSync } from 'node:fs';
import fc from 'fast-check';
import { defineModel, type Message, ModelError, requestModel } from 'perdure';
import { afterAll, describe, expect, test } from 'vitest';
import { PROVIDERS } from '../../src/models/providers/registry.js';
import { brokenRules } from '../models/rules.js';
import { brokenVendorRules } from '../models/vendor-rules.js';
import { APIS, type MockReply, startProvider } from '../support/provider.js';
import { inFolder, NAMES } from './folder.js';
import { specOf } from './specs.js';

interface Exchange {
  api: string;
  vendor: string;
  request: { model?: string } | null;
  status: number;
  stream: boolean;
  response: unknown;
  expect?: { text?: string; toolCalls?: unknown[]; usage?: object; error?: number };
}

function recorded({ status, response }: Exchange, seed: number): MockReply {
  const text = typeof response === 'string' ? response : JSON.stringify(response);
  const bytes = Buffer.from(text);
  const cuts = fc.sample(fc.noBias(fc.nat(bytes.length)), { seed, numRuns: 40 }).sort((a, b) => a - b);
  const chunks = [0, ...cuts]
    .map((start, index) => bytes.subarray(start, cuts[index]))
    .filter(({ length }) => length);
  const isStream = typeof response === 'string' && status === 200;
  return { raw: { status, contentType: isStream ? 'text/event-stream' : 'application/json', chunks } };
}

/** The recordings expect `completion_tokens`, from which Gemini's compatible endpoint leaves out its billed thinking. */
function billedUsage({ vendor, response, expect: expected }: Exchange): object | undefined {
  const { usage } = response as { usage?: { prompt_tokens: number; total_tokens: number } };
  if (vendor !== 'google' || !usage) return expected?.usage;
  return { ...expected?.usage, outputTokens: usage.total_tokens - usage.prompt_tokens };
}

/** The values that a provider signed or encrypted, and must be sent again. */
function signaturesIn(message: Message): string[] {
  const all = message.role === 'assistant' ? message.parts : [];
  // A hosted tool's result goes back only with its call, which may be in a reply that is not replayed here.
  const calls = all.map(({ native }) => native?.id);
  const parts = all.filter(({ native }) => !native?.tool_use_id || calls.includes(native.tool_use_id));
  const led = parts.slice(0, parts.findLastIndex(({ type }) => type !== 'reasoning') + 1);
  return JSON.stringify(led).match(/"(signature|encrypted_content|thought_signature|data)":"[^"]+"/g) ?? [];
}

describe.each(APIS)('%s', async (api) => {
  let replies: MockReply[] = [];
  const provider = await startProvider(() => replies.shift() ?? 'Done.');
  afterAll(() => provider.close());
  const problemsOf = specOf(api);

  const cases = readdirSync(inFolder('wire', NAMES[api])).flatMap((file) => {
    const { exchanges }: { exchanges: Exchange[] } = JSON.parse(
      readFileSync(inFolder('wire', NAMES[api], file), 'utf8'),
    );
    return exchanges.map((exchange, index) => ({ name: `${file} #${index}`, exchange }));
  });

  for (const [seed, { name, exchange }] of cases.entries()) {
    const expected = exchange.expect;
    test(`${name} ${expected ? 'gives what is expected' : 'has no expectation, and is read or refused'}`, async () => {
      replies = [recorded(exchange, seed)];
      // Only Chat Completions has a prefix for each vendor. The other APIs are imitated under their own.
      const isVendor = api === 'openai-chat' && exchange.vendor !== 'openai';
      const prefix = isVendor
        ? PROVIDERS.has(exchange.vendor)
          ? exchange.vendor
          : 'openai-compatible'
        : api;
      const model = defineModel(`${prefix}:${exchange.request?.model ?? 'unknown'}`, provider.options);
      const seen = { text: '', reasoning: '' };
      const written: string[] = [];
      const asked = requestModel(model, {
        prompt: 'Hi',
        stream: exchange.stream,
        onDelta(delta) {
          if (delta.type === 'tool-call') written[delta.index] = (written[delta.index] ?? '') + delta.text;
          else seen[delta.type] += delta.text;
        },
      });

      if (expected?.error) {
        await expect(asked).rejects.toMatchObject({
          status: expected.error,
          retryable: expected.error === 429,
        });
        return;
      }
      const result = await asked.catch((error) => (expected ? Promise.reject(error) : (error as Error)));
      if (result instanceof Error) {
        expect(result).toBeInstanceOf(ModelError);
        expect(result).toMatchObject({
          retryable: false,
          message: expect.stringMatching(/reported an error|Background mode/),
        });
        return;
      }
      const { text, toolCalls, usage, message } = result;
      if (expected) {
        expect(text).toBe(expected.text);
        expect(toolCalls.map(({ name, args }) => ({ name, args }))).toEqual(expected.toolCalls);
        expect(usage).toMatchObject(billedUsage(exchange) ?? { inputTokens: null });
      }
      if (exchange.stream) {
        expect(seen.text).toBe(text);
        expect(toolCalls.map((_, index) => JSON.parse(written[index] ?? '{}') ?? {})).toEqual(
          toolCalls.map(({ args }) => args),
        );
      }
      const cites = /"(url_citation|web_search_result_location)"/.test(
        JSON.stringify(exchange.response).replaceAll('\\', ''),
      );
      if (cites && text)
        expect(result.citations.map(({ url }) => url)).toContainEqual(expect.stringMatching(/^http/));

      // A gateway may have fallen back to another maker's model, which alone takes these signatures.
      await requestModel(defineModel(`${prefix}:${message.model}`, provider.options), {
        history: [{ role: 'user', parts: [{ type: 'text', text: 'Hi' }] }, message],
        prompt: 'Go on',
      });
      const next = provider.requests.at(-1);
      expect(next && [...brokenRules(next), ...brokenVendorRules(prefix, next)]).toEqual([]);
      for (const signature of signaturesIn(message)) expect(next?.raw).toContain(signature);
      // The schemas know only their own vendor's fields, and only some of its hosted tools' blocks.
      const isPlain = message.parts.every(({ type }) => type !== 'native');
      if (isPlain && api.startsWith(exchange.vendor)) expect(problemsOf(next?.body)).toEqual([]);
    });
  }
});

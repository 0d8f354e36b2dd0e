import { readdirSync, readFileSync } from 'node:fs';
import fc from 'fast-check';
import { defineModel, requestModel } from 'perdure';
import { describe, expect, test } from 'vitest';
import { isObject } from '../../src/agent/types/json.js';
import { HOP_MODELS, leaksIn, sendHops } from '../models/ai-sdk/hops.js';
import { brokenRules } from '../models/ai-sdk/rules.js';
import { listen } from '../models/ai-sdk/server.js';
import { converseFrames, RENDERERS, sse } from '../models/ai-sdk/wire-formats.js';
import { inFolder } from './folder.js';

interface Exchange {
  path: string;
  request: unknown;
  status: number;
  response: unknown;
  expect?: { text?: string; toolCalls?: unknown[]; usage?: object; error?: number };
}

function exchangesOf(api: string) {
  return readdirSync(inFolder('wire', api)).flatMap((file) => {
    const { exchanges }: { exchanges: Exchange[] } = JSON.parse(
      readFileSync(inFolder('wire', api, file), 'utf8'),
    );
    return exchanges.map((exchange, index) => ({ name: `${file} #${index}`, exchange }));
  });
}

function cutAtRandom(pieces: (string | Uint8Array)[], seed: number): Uint8Array[] {
  const bytes = Buffer.concat(pieces.map((piece) => Buffer.from(piece)));
  const cuts = fc.sample(fc.noBias(fc.nat(bytes.length)), { seed, numRuns: 40 }).sort((a, b) => a - b);
  return [0, ...cuts]
    .map((start, index) => bytes.subarray(start, cuts[index]))
    .filter(({ length }) => length);
}

describe.each(['google', 'bedrock'] as const)('%s', (api) => {
  for (const [seed, { name, exchange }] of exchangesOf(api).entries()) {
    const { path, status, response } = exchange;
    const text = typeof response === 'string' ? response : JSON.stringify(response);
    // The path says whether a reply is a stream. Some bodies were recorded as text, and marked as streams.
    const isStream = path.includes('stream');
    const isMislabelled = !isStream && typeof response === 'string';
    const expected = isMislabelled ? undefined : exchange.expect;
    const prefix = path.includes('/publishers/') ? 'google-cloud' : api;
    const id = `${prefix}:${decodeURIComponent(/\/models?\/([^/:]+)/.exec(path)?.[1] ?? '')}`;

    // A whole reply is also served as the stream that would have carried it, since runs stream.
    for (const stream of isStream ? [true] : [false, true]) {
      const how = stream === isStream ? 'as recorded' : 'as a stream';
      test(`${name}, ${how}, ${expected ? 'gives what is expected' : 'is read'}`, async () => {
        const asStream = () =>
          api === 'google' ? [sse(JSON.parse(text))] : converseFrames(JSON.parse(text));
        const frames = cutAtRandom(stream === isStream || status !== 200 ? [text] : asStream(), seed);
        const { requests, options } = await listen((_, index) =>
          index ? RENDERERS[api]({ text: 'Done.' }) : { status, frames },
        );
        const model = defineModel(id, options);
        let seen = '';
        const asked = requestModel(model, {
          prompt: 'Hi',
          stream,
          onDelta(delta) {
            if (delta.type === 'text') seen += delta.text;
          },
        });
        if (expected?.error) {
          await expect(asked).rejects.toMatchObject({
            status: expected.error,
            retryable: expected.error === 429,
          });
          return;
        }

        const result = await asked;
        const toolCalls = result.toolCalls.map(({ name, args }) => ({ name, args }));
        if (expected)
          expect({ text: result.text, toolCalls }).toEqual({
            text: expected.text,
            toolCalls: expected.toolCalls,
          });
        else expect(result.message.parts).not.toEqual([]);
        expect(result.usage).toMatchObject(expected?.usage ?? { inputTokens: expect.any(Number) });
        if (stream) expect(seen).toBe(result.text);
        if (result.finishReason === 'length') return;

        await requestModel(model, {
          history: [{ role: 'user', parts: [{ type: 'text', text: 'Hi' }] }, result.message],
          prompt: 'Go on',
          tools: [{ name: 'any', parameters: { type: 'object' } }],
        });
        expect(requests.flatMap(brokenRules)).toEqual([]);
        // These are the signatures that a provider checks.
        const signed =
          api === 'google' ? /"functionCall":.*?"thoughtSignature":"([^"]+)"/gs : /"signature":"([^"]+)"/g;
        for (const [, signature] of isMislabelled ? [] : text.matchAll(signed))
          expect(requests[1]?.raw).toContain(signature);
      });
    }
  }
});

/** The path to each field of a body, in camel case, down to where the caller's own JSON begins. */
function fieldPaths(value: unknown, path = ''): string[] {
  if (Array.isArray(value)) return value.flatMap((item) => fieldPaths(item, path));
  if (!isObject(value) || /\.(args|response|\w+JsonSchema)$/.test(path)) return [path];
  return Object.entries(value).flatMap(([key, item]) =>
    fieldPaths(item, `${path}.${key.replace(/_(\w)/g, (_, letter: string) => letter.toUpperCase())}`),
  );
}

/** Fields of Gemini's API that no recording happens to use. */
const UNRECORDED =
  /^\.contents\.parts\.(inlineData\.(mimeType|data)|thought)$|^\.generationConfig(\.seed|\.thinkingConfig\.thinkingLevel)?$/;

test.each(HOP_MODELS)('%s is sent requests that keep its rules, whoever wrote the transcript', async (id) => {
  const accepted = new Set(
    exchangesOf('google').flatMap(({ exchange }) =>
      exchange.status === 200 ? fieldPaths(exchange.request) : [],
    ),
  );
  await sendHops(id, 300, (request) => {
    expect([...brokenRules(request), ...leaksIn(request, id)]).toEqual([]);
    if (id.startsWith('google'))
      expect(
        fieldPaths(request.body).filter((path) => !accepted.has(path) && !UNRECORDED.test(path)),
      ).toEqual([]);
  });
});

import { defineModel, embed, fromAiSdk, requestModel } from 'perdure';
import { expect, test } from 'vitest';
import { assembleSdkStream } from '../../src/models/providers/ai-sdk/reply.js';
import { frameSizeCheck } from '../../src/models/providers/bedrock/frame-limit.js';
import { type EndlessReply, MIB, sendEndlessly } from '../support/endless.js';
import { serve } from '../support/mcp-servers.js';
import { failureOf, KEY, NAMES } from './ai-sdk/server.js';
import { awsFrame, sse } from './ai-sdk/wire-formats.js';

async function serveEndlessly(reply: EndlessReply) {
  const sent: Promise<number>[] = [];
  const { url } = await serve((_, response) => void sent.push(sendEndlessly(response, reply)));
  return { options: { baseUrl: url, apiKey: KEY }, sent };
}

const letters = 'x'.repeat(MIB);
const text = sse({ choices: [{ delta: { content: letters } }] });

// The adapters share the code that reads a reply, and so do the bridged providers. Each shape is tried on one of them.
test.each<[string, string, EndlessReply, string, number]>([
  ['one line', 'anthropic:claude-haiku-4-5', { start: 'data: ' }, '256 MiB', 256],
  ['body', 'openai:gpt-6.1-sol', { type: 'application/json' }, '256 MiB', 256],
  ['comments', `google:${NAMES.google}`, { repeated: `: ${letters}\n\n` }, '256 MiB', 256],
  ['text', 'openai-chat:gpt-4o', { repeated: text }, '64,000,000 characters', 61],
  ['frame', `bedrock:${NAMES.bedrock}`, {}, '32 MiB for one frame', 1],
  ['error', 'openai:gpt-6.1-sol', { status: 503 }, '8 MiB', 8],
  ['error', `cohere:${NAMES.cohere}`, { status: 503 }, '8 MiB', 8],
])('endless %s from %s: the reply is refused for good', async (_, id, reply, limit, mib) => {
  const { options, sent } = await serveEndlessly(reply);
  const error = await failureOf(requestModel(defineModel(id, options), { prompt: 'Hi' }));
  expect(error).toMatchObject({ retryable: false, status: reply.status });
  expect(error.message).toMatch(new RegExp(`^Model "${id}" .* larger than the limit of ${limit}`));
  expect(sent).toHaveLength(1);
  // The sockets' buffers hold some more than the client has read.
  expect(await sent[0]).toSatisfy((total: number) => total >= mib && total < mib + 64);
});

test('an endless reply of embeddings is refused for good', async () => {
  const { options, sent } = await serveEndlessly({ type: 'application/json' });
  const error = await failureOf(embed('openai:text-embedding-3-small', { query: 'Hi', ...options }));
  expect(error).toMatchObject({ retryable: false, message: expect.stringContaining('limit of 256 MiB') });
  expect(await sent[0]).toBeLessThan(320);
});

test("endless files from the user's own AI SDK model are refused, and its stream is cancelled", async () => {
  let isCancelled = false;
  let files = 0;
  const data = new Uint8Array(MIB);
  const stream = new ReadableStream({
    pull: (parts) =>
      ++files > 400 ? parts.close() : parts.enqueue({ type: 'file', mediaType: 'image/png', data }),
    cancel() {
      isCancelled = true;
    },
  });
  const model = fromAiSdk({
    specificationVersion: 'v3',
    provider: 'own',
    modelId: 'painter',
    doGenerate: () => Promise.reject(new Error('It only streams.')),
    doStream: async () => ({ stream }),
  });
  const error = await failureOf(requestModel(model, { prompt: 'Hi' }));
  expect(error).toMatchObject({ retryable: false, message: expect.stringContaining('limit of 256 MiB') });
  expect(isCancelled).toBe(true);
});

test.each([1, 3, 1000, 65_536])("Bedrock's frames are followed in chunks of %i bytes", (size) => {
  const check = frameSizeCheck();
  const feed = (bytes: Buffer) => {
    for (let at = 0; at < bytes.length; at += size) check(bytes.subarray(at, at + size));
  };
  feed(Buffer.concat(['a', letters + letters, 'b'].map((text) => awsFrame('contentBlockDelta', { text }))));
  expect(() => feed(Buffer.from(letters + letters))).toThrow('32 MiB for one frame');
});

const REFUSED = { retryable: false, message: expect.stringContaining('limit of 2,000,000 events') };

test('a stream of empty events is refused long before its bytes are over the limit', async () => {
  const { url } = await serve((_, response) =>
    sendEndlessly(response, { repeated: 'data: {}\n\n'.repeat(5000) }),
  );
  const model = defineModel('anthropic:claude-haiku-4-5', { baseUrl: url, apiKey: KEY });
  expect(await failureOf(requestModel(model, { prompt: 'Hi' }))).toMatchObject(REFUSED);
});

test("so are an AI SDK model's parts", async () => {
  async function* parts() {
    for (let count = 0; count <= 2_000_000; count++) yield { type: 'tool-input-end' };
  }
  expect(await failureOf(assembleSdkStream(parts(), () => {}))).toMatchObject(REFUSED);
});

import { inspect } from 'node:util';
import { createCohere } from '@ai-sdk/cohere';
import { embed } from 'perdure';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { type Answer, failureOf, KEY, listen, type Received } from '../../models/ai-sdk/server.js';

const OPENAI = 'openai:text-embedding-3-small';
const numbered = (count: number) => Array.from({ length: count }, (_, index) => `doc ${index}`);

/** Answers in every provider's shape at once. The vector of `doc 7` starts with 7, and each text is 2 tokens. */
function vectorsFor({ raw, path }: Received, length = 256): Answer {
  const vectors = [...raw.matchAll(/doc (\d+)/g)].map(([, serial]) => [
    Number(serial),
    ...new Array(length - 1).fill(0.5),
  ]);
  const tokens = vectors.length * 2;
  const bodies: Record<string, object> = {
    embeddings: {
      data: vectors.map((embedding, index) => ({ embedding, index })).reverse(),
      usage: { prompt_tokens: tokens },
    },
    embedContent: { embedding: { values: vectors[0] } },
    batchEmbedContents: { embeddings: vectors.map((values) => ({ values })) },
    predict: {
      predictions: vectors.map((values) => ({ embeddings: { values, statistics: { token_count: 2 } } })),
    },
    embed: { embeddings: { float: vectors }, meta: { billed_units: { input_tokens: tokens } } },
    invoke: path.includes('cohere')
      ? { embeddings: vectors }
      : { embedding: vectors[0], inputTextTokenCount: tokens },
  };
  return { body: bodies[path.replace(/.*[/:]/, '')] };
}

afterEach(() => vi.unstubAllEnvs());

describe.each([
  { id: OPENAI, most: 2048, counted: true, size: 'dimensions', query: '', document: '' },
  { id: 'mistral:mistral-embed', most: 96, counted: true, size: 'output_dimension', query: '', document: '' },
  {
    id: 'google:gemini-embedding-001',
    most: 100,
    counted: false,
    size: 'outputDimensionality',
    query: 'RETRIEVAL_QUERY',
    document: 'RETRIEVAL_DOCUMENT',
  },
  {
    id: 'google-cloud:gemini-embedding-001',
    most: 1,
    counted: true,
    size: 'outputDimensionality',
    query: 'RETRIEVAL_QUERY',
    document: 'RETRIEVAL_DOCUMENT',
  },
  {
    id: 'bedrock:amazon.titan-embed-text-v2:0',
    most: 1,
    counted: true,
    size: 'dimensions',
    query: '',
    document: '',
  },
  {
    id: 'bedrock:cohere.embed-v4:0',
    most: 96,
    counted: false,
    size: 'output_dimension',
    query: 'search_query',
    document: 'search_document',
  },
  {
    id: 'cohere:embed-v4.0',
    most: 96,
    counted: true,
    size: 'output_dimension',
    query: 'search_query',
    document: 'search_document',
  },
])('$id', ({ id, most, counted, size, query, document }) => {
  test('embeds a query, in the dimensions asked for', async () => {
    const { options, requests } = await listen((request) => vectorsFor(request));
    const { vector, usage } = await embed(id, { query: 'doc 7', dimensions: 256, ...options });
    expect([vector[0], vector.length]).toEqual([7, 256]);
    expect(usage).toEqual({
      requests: 1,
      inputTokens: counted ? 2 : null,
      costUsd: counted ? expect.any(Number) : null,
    });
    expect(requests[0]?.raw).toMatch(new RegExp(`^(?=.*"${size}":256).*${query}`));
    expect(JSON.stringify(requests[0]?.headers)).toContain(KEY);
  });

  test("embeds documents within the provider's limit, in order", async () => {
    const { options, requests } = await listen((request) => vectorsFor(request, 2));
    const documents = numbered(most * 2 + 1);
    const { vectors, usage } = await embed(id, { documents, ...options });
    expect(vectors.map(([serial]) => `doc ${serial}`)).toEqual(documents);
    expect(usage).toMatchObject({ requests: 3, inputTokens: counted ? documents.length * 2 : null });
    expect(requests.filter(({ raw }) => raw.includes(document))).toHaveLength(3);
  });

  test.each([
    [401, false],
    [429, true],
  ])('status %i is one request, retryable: %s, with no key in the error', async (status, retryable) => {
    const { options, requests } = await listen(() => ({
      status,
      body: { message: KEY },
      headers: { 'retry-after': '2' },
    }));
    const error = await failureOf(embed(id, { query: 'doc 1', ...options }));
    expect(error).toMatchObject({ status, retryable, retryAfterMs: 2000 });
    expect(inspect(error, { depth: null })).not.toContain(KEY);
    expect(requests).toHaveLength(1);
  });
});

test('four requests run at a time, and the order holds when they finish in reverse', async () => {
  const held: (() => void)[] = [];
  const { options, requests } = await listen(async (request, index) => {
    if (index < 4) await new Promise<void>((resolve) => held.unshift(resolve));
    return vectorsFor(request);
  });
  const asked = embed(OPENAI, { documents: numbered(12), batchSize: 2, ...options });
  await expect.poll(() => requests).toHaveLength(4);
  await new Promise((resolve) => setTimeout(resolve, 50));
  expect(requests).toHaveLength(4);
  for (const release of held) release();
  expect((await asked).vectors.map(([serial]) => `doc ${serial}`)).toEqual(numbered(12));
});

test('long documents are batched by their size, and half a surrogate pair is mended', async () => {
  const { options, requests } = await listen((request) => vectorsFor(request));
  const documents = numbered(3).map((text) => `${text} ${'ü'.repeat(60_000)}\ud83d`);
  expect((await embed(OPENAI, { documents, ...options })).usage.requests).toBe(2);
  expect(requests[0]?.raw).not.toContain('\\ud83d');
});

test('the first failure stops the other batches, and so does an abort', async () => {
  const hang: Answer = { frames: ['{'], ending: 'silence' };
  const failing = await listen((_, index) =>
    index === 3 ? { status: 400, body: { message: 'No.' } } : hang,
  );
  const input = { documents: numbered(20), batchSize: 1 };
  expect(await failureOf(embed(OPENAI, { ...input, ...failing.options }))).toMatchObject({ status: 400 });
  await expect.poll(() => failing.requests.map(({ aborted }) => aborted)).toEqual([true, true, true, false]);

  const controller = new AbortController();
  const reason = new Error('Enough.');
  const { options } = await listen(() => {
    controller.abort(reason);
    return hang;
  });
  await expect(embed(OPENAI, { ...input, ...options, signal: controller.signal })).rejects.toBe(reason);
});

test('missing vectors are retryable, and ignored dimensions are not', async () => {
  const { options } = await listen(() => ({ body: { data: [{ embedding: [1, 2] }] } }));
  expect(await failureOf(embed(OPENAI, { documents: ['a', 'b'], ...options }))).toMatchObject({
    retryable: true,
  });
  expect(await failureOf(embed(OPENAI, { query: 'a', dimensions: 8, ...options }))).toMatchObject({
    retryable: false,
    message: expect.stringContaining('2 dimensions, and not 8'),
  });
});

test('an AI SDK embedding model is told the purpose, and takes no key from embed', async () => {
  const { options, requests } = await listen((request) => vectorsFor(request));
  const model = createCohere({ apiKey: KEY, baseURL: options.baseUrl }).embedding('embed-v4.0');
  expect((await embed(model, { documents: numbered(97) })).usage).toMatchObject({
    requests: 2,
    costUsd: expect.any(Number),
  });
  expect(requests[0]?.body.input_type).toBe('search_document');
  await expect(embed(model, { query: 'a', apiKey: 'other' })).rejects.toMatchObject({
    code: 'invalid_input',
  });
});

test.each([
  [OPENAI, { query: ' ' }, 'invalid_input', 'blank'],
  [OPENAI, { documents: [] }, 'invalid_input', 'at least one'],
  [OPENAI, { documents: ['a', ''] }, 'invalid_input', 'documents'],
  [OPENAI, { documents: ['a'], query: 'a' }, 'invalid_input', 'Exactly one'],
  [OPENAI, { query: 'a', batchSize: 0 }, 'invalid_input', 'batchSize'],
  ['anthropic:claude', { query: 'a' }, 'unknown_model', 'no embedding models'],
  ['text-embedding-3-small', { query: 'a' }, 'unknown_model', 'provider:name'],
])('%s with %j is refused before any request', async (id, input, code, words) => {
  const { options, requests } = await listen((request) => vectorsFor(request));
  await expect(embed(id, { ...options, ...input } as { query: string })).rejects.toMatchObject({
    code,
    retryable: false,
    message: expect.stringContaining(words),
  });
  expect(requests).toEqual([]);
});

test('PERDURE_FORBID_MODEL_REQUESTS stops a request', async () => {
  const { options, requests } = await listen((request) => vectorsFor(request));
  vi.stubEnv('PERDURE_FORBID_MODEL_REQUESTS', '1');
  await expect(embed(OPENAI, { query: 'a', ...options })).rejects.toMatchObject({
    code: 'model_requests_forbidden',
  });
  expect(requests).toEqual([]);
});

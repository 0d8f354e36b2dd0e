import {
  type FilePart,
  type Message,
  type Model,
  type ModelRequest,
  type ModelSettings,
  requestModel,
} from 'perdure';
import { describe, expect, test } from 'vitest';
import { fieldsOf } from '../../../src/agent/types/json-fields.js';
import { withoutRetirement } from '../serve.js';
import { HOP_MODELS, leaksIn, sendHops } from './hops.js';
import { brokenRules } from './rules.js';
import { failureOf, serve } from './server.js';
import { cohereChat } from './wire-formats.js';

const prompt = 'Hi';
const hi: Message = { role: 'user', parts: [{ type: 'text', text: prompt }] };
const tools = [{ name: 'look', parameters: { type: 'object' } }];
const file = (mediaType: string, name?: string): FilePart => ({
  type: 'file',
  mediaType,
  data: 'YSxi',
  name,
});
const afterCall = (result: object = {}): Message[] => [
  hi,
  { role: 'assistant', provider: 'openai', parts: [{ type: 'tool-call', id: 'c1', name: 'look', args: {} }] },
  { role: 'tool', callId: 'c1', tool: 'look', outcome: 'success', content: 'Seen.', ...result },
];
const ask = (model: Model, request: Partial<ModelRequest>) =>
  model.request(
    { messages: [hi], tools: [], toolChoice: 'auto', settings: {}, ...request },
    { signal: new AbortController().signal, idleTimeoutMs: 10_000, onDelta() {} },
  );

test.each(HOP_MODELS)('%s is sent requests that keep its rules, whoever wrote the transcript', (id) =>
  sendHops(id, 12, (request) => expect([...brokenRules(request), ...leaksIn(request, id)]).toEqual([])),
);

describe('Gemini', () => {
  test.each<[string, ModelSettings['thinking'], object | undefined, number]>([
    ['gemini-2.0-flash', true, undefined, 1],
    ['gemini-2.5-flash', false, { thinkingBudget: 0 }, 0],
    ['gemini-2.5-pro', false, { thinkingBudget: 128 }, 1],
    ['gemini-2.5-flash', { budgetTokens: 99_000 }, { includeThoughts: true, thinkingBudget: 24_576 }, 1],
    ['gemini-3-pro-preview', 'minimal', { includeThoughts: true, thinkingLevel: 'low' }, 0],
    ['gemini-flash-latest', 'max', { includeThoughts: true, thinkingLevel: 'high' }, 0],
  ])('%s is asked for thinking: %j', async (name, thinking, thinkingConfig, warnings) => {
    const { model, requests } = await serve('google', undefined, { name });
    const result = await requestModel(model, { prompt, settings: { thinking, seed: 7 } });
    expect(requests[0]?.body.generationConfig).toEqual({ seed: 7, thinkingConfig });
    expect(withoutRetirement(result.warnings)).toHaveLength(warnings);
  });

  test.each(['google', 'google-cloud'] as const)(
    '%s is sent whole schemas, and its own options',
    async (prefix) => {
      const { model, requests } = await serve(prefix, undefined, { name: 'gemini-3-flash-preview' });
      const properties = { size: { enum: [1, 'large'] }, cents: { type: 'integer', maximum: 5 } };
      const schema = { type: 'object', properties: { ...properties, kind: { const: 'a' } } };
      const sent = { type: 'object', properties: { ...properties, kind: { enum: ['a'] } } };
      await ask(model, {
        tools: [{ name: 'look', parameters: schema }],
        toolChoice: 'required',
        format: { type: 'json-schema', name: 'result', schema },
        settings: { providerOptions: { [prefix]: { cachedContent: 'cache-1' } } },
      });
      expect(requests[0]?.body).toMatchObject({
        tools: [{ functionDeclarations: [{ parametersJsonSchema: sent }] }],
        toolConfig: { functionCallingConfig: { mode: 'ANY' } },
        generationConfig: { responseMimeType: 'application/json', responseJsonSchema: sent },
        cachedContent: 'cache-1',
      });
    },
  );

  test("is given Google's own tools beside the agent's", async () => {
    const { model, requests } = await serve('google');
    const { warnings } = await ask(model, {
      tools,
      providerTools: [{ type: 'web_search', maxUses: 1 }, { type: 'web_fetch' }, { type: 'code_execution' }],
    });
    expect(requests[0]?.body.tools).toMatchObject([
      { googleSearch: {} },
      { urlContext: {} },
      { codeExecution: {} },
      { functionDeclarations: [{ name: 'look' }] },
    ]);
    expect(warnings).toEqual([expect.stringContaining('maxUses')]);
  });

  test('is sent audio as it is, a CSV file as text, and a failure as one', async () => {
    const { model, requests } = await serve('google');
    const history = afterCall({ outcome: 'failed', files: [file('audio/ogg'), file('text/csv')] });
    expect((await requestModel(model, { history, tools })).warnings).toEqual([]);
    expect(requests[0]?.body.contents).toMatchObject([
      {},
      { parts: [{ thoughtSignature: 'skip_thought_signature_validator' }] },
      { parts: [{ functionResponse: { response: { content: 'Error: Seen.' } } }] },
      {
        parts: [
          {},
          { inlineData: { mimeType: 'audio/ogg', data: 'YSxi' } },
          { text: expect.stringContaining('a,b') },
        ],
      },
    ]);
  });
});

test.each([
  ['google', { providerTools: [{ type: 'memory' }] }, 'no such tool'],
  ['google', { providerTools: [{ type: 'web_search', blockedDomains: ['a.example'] }] }, 'blockedDomains'],
  ['google', { providerTools: [{ type: 'image_generation' }] }, 'image model'],
  ['google-cloud', { tools, providerTools: [{ type: 'web_search' }] }, 'before Gemini 3'],
  ['bedrock', { providerTools: [{ type: 'web_search' }] }, 'web_search'],
  ['cohere', { messages: [{ role: 'user', parts: [file('application/pdf', 'a.pdf')] }] }, '"a.pdf"'],
] satisfies [string, Partial<ModelRequest>, string][])('%s refuses %j', async (prefix, request, words) => {
  const { model, requests } = await serve(prefix as 'google');
  expect(await failureOf(ask(model, request))).toMatchObject({
    retryable: false,
    message: expect.stringContaining(words),
  });
  expect(requests).toEqual([]);
});

describe('Bedrock', () => {
  test('marks the instructions and the last input for the cache, unless told not to', async () => {
    const { model, requests } = await serve('bedrock');
    const input = { history: afterCall(), instructions: 'Be brief.', tools };
    await requestModel(model, { ...input, settings: { cache: '1h' } });
    await requestModel(model, { ...input, settings: { cache: false } });
    const point = { cachePoint: { type: 'default', ttl: '1h' } };
    expect(requests[0]?.body).toMatchObject({
      system: [{ text: 'Be brief.' }, point],
      messages: [{ content: [{ text: 'Hi' }] }, {}, { content: [{ toolResult: {} }, point] }],
    });
    expect(requests[1]?.raw).not.toContain('cachePoint');
  });

  test('keeps the thinking budget within maxTokens, and does not force a tool beside it', async () => {
    const { model, requests } = await serve('bedrock');
    const settings = { thinking: 'low', maxTokens: 3000, seed: 1 } as const;
    const { warnings } = await requestModel(model, { prompt, tools, toolChoice: 'required', settings });
    expect(requests[0]?.body).toMatchObject({
      inferenceConfig: { maxTokens: 3000 },
      additionalModelRequestFields: { thinking: { type: 'enabled', budget_tokens: 2048 } },
    });
    expect(warnings).toEqual([expect.stringContaining('not forced'), expect.stringContaining('seed')]);
    expect(model.supports?.(settings)).toEqual({ forcedTool: false, nativeOutput: true });
    expect(model.supports?.({}).forcedTool).toBe(true);
  });

  test('has a schema enforced where it can be, and else asks for it in words', async () => {
    const schema = { type: 'object', properties: { cents: { type: 'integer' } } };
    const format = { type: 'json-schema', name: 'result', schema } as const;
    const claude = await serve('bedrock');
    const nova = await serve('bedrock', undefined, { name: 'us.amazon.nova-pro-v1:0' });
    expect((await ask(claude.model, { format })).warnings).toEqual([]);
    expect((await ask(nova.model, { format })).warnings).toHaveLength(1);
    expect(claude.requests[0]?.raw).toContain('"format":{"type":"json_schema"');
    expect(JSON.stringify(nova.requests[0]?.body.system)).toContain('JSON Schema');
  });

  test('is told of past calls in words when it has no tools, and of a file that it cannot read', async () => {
    const { model, requests } = await serve('bedrock');
    const { warnings } = await requestModel(model, {
      history: afterCall({ files: [file('audio/ogg', 'call.ogg')] }),
    });
    expect(requests[0]?.raw).toMatch(/Call c1 to look.*Seen\..*Left out.*call\.ogg/);
    expect(warnings).toEqual([expect.stringContaining('call.ogg')]);
  });
});

test('Cohere is sent its thinking budget, and settings within its bounds', async () => {
  const { model, requests } = await serve('cohere');
  const settings = { thinking: { budgetTokens: 500 }, temperature: 2, topP: 1 };
  await requestModel(model, { prompt, tools, toolChoice: 'required', settings });
  expect(requests[0]?.body).toMatchObject({
    thinking: { type: 'enabled', token_budget: 500 },
    temperature: 1,
    p: 0.99,
    tool_choice: 'REQUIRED',
  });
});

test.each([true, false])(
  "Cohere's words before its calls are kept and sent back, with stream: %s",
  async (stream) => {
    const { body, frames = [] } = cohereChat({ calls: [{ name: 'look' }] });
    const plan = (tool_plan: string) =>
      `data: ${JSON.stringify({ type: 'tool-plan-delta', delta: { message: { tool_plan } } })}\n\n`;
    const message = { ...fieldsOf(fieldsOf(body).message), tool_plan: 'I will look.' };
    const answer = {
      body: { ...fieldsOf(body), message },
      frames: [plan('I will '), plan('look.'), ...frames],
    };
    const { model, requests } = await serve('cohere', [{ answer }]);
    const reply = await requestModel(model, { prompt, tools, stream });
    expect(reply).toMatchObject({ text: 'I will look.', toolCalls: [{ name: 'look' }] });
    await requestModel(model, { history: [hi, reply.message], tools, stream });
    expect(requests[1]?.body.messages).toEqual([
      { role: 'user', content: prompt },
      { role: 'assistant', content: 'I will look.' },
      { role: 'assistant', tool_calls: [expect.anything()] },
      expect.objectContaining({ role: 'tool' }),
    ]);
  },
);

import { defineAgent, defineModel, defineTool, type Model, type ModelSettings, requestModel } from 'perdure';
import { runDirect } from 'perdure/testing';
import { describe, expect, onTestFinished, test } from 'vitest';
import { z } from 'zod';
import { arrayOf, fieldsOf } from '../../src/agent/types/json-fields.js';
import type { MockReply, MockRequest } from '../support/provider.js';
import { RENDERERS, toSse } from '../support/provider-wire.js';
import { patternsIn, startStrictProvider } from '../support/strict-provider.js';
import { QUICK, useTemporal } from '../support/temporal.js';
import { serve as serveBridged } from './ai-sdk/server.js';
import { type ConverseReply, converse, converseFrames } from './ai-sdk/wire-formats.js';
import { events, failureOf, json, sentTo, serveId } from './serve.js';

const temporal = useTemporal();
const prompt = 'Hi';
const SONNET = 'anthropic:claude-sonnet-5-5';

/** A whole reply, streamed if the request asks for that, whose stop reason is `reason`. */
function stoppedWith(reason: string, { body }: MockRequest, withCall = true): MockReply {
  const calls = withCall ? [{ id: 'toolu_1', name: 'pay', args: '{"cents":900}' }] : [];
  const usage = { inputTokens: 10, outputTokens: 5 };
  const reply = RENDERERS.anthropic({
    serial: 0,
    model: 'm',
    reasoning: [],
    text: ['Hm.'],
    calls,
    usage,
    finish: 'stop',
  });
  const written = body.stream ? reply.frames.map(toSse).join('') : JSON.stringify(reply.body);
  const chunks = [written.replace(/"stop_reason":"\w+"/, `"stop_reason":"${reason}"`)];
  return { raw: { contentType: body.stream ? 'text/event-stream' : 'application/json', chunks } };
}

/** Runs an agent with a `pay` tool on Temporal, which retries a request whose reply was discarded. */
async function paymentsOf(model: Model) {
  const paid: number[] = [];
  const pay = defineTool({
    name: 'pay',
    input: z.object({ cents: z.int() }),
    execute: ({ cents }) => paid.push(cents),
  });
  const agent = defineAgent({ name: 'clerk', model, tools: [pay], policies: { model: QUICK } });
  const run = await (await temporal.serve(agent)).start();
  return { paid, ...(await run.result()) };
}

describe('stop reasons', () => {
  const ODD = ['schema_enforcement_failed', 'server_timeout', 'some_new_reason'];

  test('a reply that broke its schema runs no call, and is paid for and asked again', async () => {
    const { model, requests } = await serveId(SONNET, (request) =>
      request.index ? 'Done.' : stoppedWith('schema_enforcement_failed', request),
    );
    const { paid, output, usage } = await paymentsOf(model);
    expect({ paid, output }).toEqual({ paid: [], output: 'Done.' });
    expect(usage).toMatchObject({ requests: 2, outputTokens: 10 });
    expect(requests[1]?.raw).toBe(requests[0]?.raw);
  });

  test.each(ODD)(
    'a reply with a call that ends with %s is discarded, directly and on Bedrock',
    async (stopReason) => {
      const direct = await serveId(SONNET, (request) => stoppedWith(stopReason, request));
      const body = { ...(converse({ calls: [{ name: 'pay' }] }).body as ConverseReply), stopReason };
      const bedrock = await serveBridged('bedrock', [{ answer: { body, frames: converseFrames(body) } }]);
      for (const { model } of [direct, bedrock]) {
        for (const stream of [true, false]) {
          expect(await failureOf(requestModel(model, { prompt, stream }))).toMatchObject({
            retryable: true,
            usage: { outputTokens: 5 },
            message: expect.stringContaining(stopReason),
          });
        }
      }
    },
  );

  test('text that broke its schema is discarded too, and text with an unknown reason is kept with a warning', async () => {
    const reasons = ['schema_enforcement_failed', 'some_new_reason'];
    const { model } = await serveId(SONNET, (request) =>
      stoppedWith(reasons[request.index] ?? '', request, false),
    );
    expect((await failureOf(requestModel(model, { prompt }))).message).toContain('schema_enforcement_failed');
    expect(await requestModel(model, { prompt })).toMatchObject({
      text: 'Hm.',
      warnings: ['The reply ended with the reason some_new_reason.'],
    });
  });

  test("a gateway that passes Claude's reason on has its reply discarded", async () => {
    const message = { tool_calls: [{ id: 'c', function: { name: 'pay', arguments: '{"cents":900}' } }] };
    const choice = { finish_reason: 'tool_calls', native_finish_reason: 'schema_enforcement_failed' };
    const { model } = await serveId('openrouter:anthropic/claude-sonnet-5.5', ({ body }) =>
      body.stream
        ? events({ choices: [{ ...choice, delta: message }] }, '[DONE]')
        : json({ choices: [{ ...choice, message }] }),
    );
    for (const stream of [true, false])
      expect((await failureOf(requestModel(model, { prompt, stream }))).message).toContain('discarded');
  });
});

describe('strict schemas', () => {
  const objectOf = (count: number, schema: object, isRequired = true) => {
    const names = Array.from({ length: count }, (_, index) => `p${index}`);
    return {
      type: 'object',
      properties: Object.fromEntries(names.map((name) => [name, schema])),
      required: isRequired ? names : [],
    };
  };
  const optional = (count: number) => objectOf(count, { type: 'string' }, false);
  const unions = (count: number) => objectOf(count, { type: ['string', 'null'] });
  const send = async (schemas: object[], format?: object) => {
    const provider = await startStrictProvider(() => '{}');
    onTestFinished(() => provider.close());
    const { warnings } = await requestModel(defineModel(SONNET, provider.options), {
      prompt,
      tools: schemas.map((parameters, index) => ({
        name: `t${index}`,
        parameters: { ...parameters },
        strict: true,
      })),
      format: format && { type: 'json-schema', name: 'answer', schema: { ...format } },
    });
    const body = provider.requests[0]?.body ?? {};
    return { warnings, body, strict: arrayOf(body.tools).map(({ strict }) => strict === true) };
  };

  test('are kept for the first 20 tools', async () => {
    const { strict, warnings } = await send(Array(22).fill(objectOf(1, { type: 'string' })));
    expect(strict).toEqual([...Array(20).fill(true), false, false]);
    expect(warnings).toEqual(Array(2).fill(expect.stringContaining('at most 20 strict tools')));
  });

  test.each([
    ['optional', optional, 24],
    ['union', unions, 16],
  ])('share their limit on %s parameters, and the format comes first', async (_, schemaOf, limit) => {
    expect((await send([schemaOf(limit)])).strict).toEqual([true]);
    const { strict, body } = await send([schemaOf(3), schemaOf(2), schemaOf(1)], schemaOf(limit - 2));
    expect(strict).toEqual([false, true, false]);
    expect(body.output_config).toHaveProperty('format');
    expect((await send([objectOf(1, { type: 'array', items: schemaOf(limit + 1) })])).strict).toEqual([
      false,
    ]);
  });

  test.each([optional(25), unions(17)])(
    'a format that is past a limit is asked for in words',
    async (schema) => {
      const { body, warnings } = await send([], schema);
      expect(body).not.toHaveProperty('output_config');
      expect(JSON.stringify(body.system)).toContain('p16');
      expect(warnings).toEqual([expect.stringMatching(/in words.*at most/)]);
    },
  );

  test('have a pattern with a word boundary moved into its description', async () => {
    const schemaOf = (pattern: string) => objectOf(1, { type: 'string', pattern });
    const { body, strict } = await send(
      [schemaOf(String.raw`\bINV\b`), schemaOf('^INV$')],
      schemaOf(String.raw`a\B`),
    );
    expect([strict, patternsIn(body)]).toEqual([[true, true], ['^INV$']]);
  });

  test('that the provider cannot compile are sent once more, not strict', async () => {
    const refusal = { error: { status: 400, message: 'Schema is too complex for compilation.' } };
    const { model, requests } = await serveId(SONNET, ({ raw }) =>
      /"strict"|json_schema/.test(raw) ? refusal : '{}',
    );
    const { warnings } = await requestModel(model, {
      prompt,
      tools: [{ name: 'a', parameters: optional(2), strict: true }],
      format: { type: 'json-schema', name: 'answer', schema: optional(2) },
    });
    expect(requests).toHaveLength(2);
    expect(warnings).toContainEqual(expect.stringContaining('too complex'));
  });

  test('on Bedrock keep to the same rules', async () => {
    const { model, requests } = await serveBridged('bedrock');
    for (const schema of [objectOf(1, { type: 'string', pattern: String.raw`\bINV` }), optional(25)])
      await requestModel(model, { prompt, format: { type: 'json-schema', name: 'answer', schema } });
    const [fitting, tooLarge] = requests.map(
      ({ body }) => fieldsOf(body.additionalModelRequestFields).output_config,
    );
    expect(fitting).toHaveProperty('format');
    expect([patternsIn(fitting), tooLarge]).toEqual([[], undefined]);
  });
});

describe('a structured output', () => {
  test.each<[string, ModelSettings['thinking'], boolean]>([
    ['claude-opus-5', undefined, false],
    ['claude-opus-5', 'high', false],
    ['claude-opus-5', false, true],
    ['claude-sonnet-5', true, false],
    ['claude-sonnet-4-6', true, false],
    ['claude-sonnet-4-6', undefined, true],
    ['claude-haiku-5-5', false, true],
    ['claude-sonnet-5-5', false, false],
  ])('of %s with thinking %j forces a tool: %s', async (name, thinking, isForced) => {
    const { model, requests } = await serveId(`anthropic:${name}`, () =>
      isForced ? { toolCalls: [{ name: 'final_result', args: { cents: 5 } }] } : '{"cents":5}',
    );
    const agent = defineAgent({
      name: 'clerk',
      model,
      settings: { thinking },
      output: z.object({ cents: z.int() }),
    });
    expect((await runDirect(agent, { prompt })).output).toEqual({ cents: 5 });
    expect(requests[0]?.body).toMatchObject(
      isForced ? { tool_choice: { type: 'any' } } : { output_config: { format: {} } },
    );
    expect('tool_choice' in (requests[0]?.body ?? {})).toBe(isForced);
  });

  test('does not stop a caller from forcing a tool outright', async () => {
    const tools = [{ name: 'a', parameters: { type: 'object' } }];
    const { body } = await sentTo('anthropic:claude-opus-5', { tools, toolChoice: 'required' });
    expect(body.tool_choice).toEqual({ type: 'any' });
  });
});

describe('thinking: false', () => {
  test.each([
    ['claude-opus-5', 'disabled'],
    ['claude-haiku-5-5', 'disabled'],
    ['claude-sonnet-5-5', 'between_tools'],
    ['claude-sonnet-5-6', 'adaptive'],
    ['claude-opus-5-6', 'adaptive'],
    ['claude-sonnet-4-6', undefined],
  ])('is sent to %s as the type %s, directly and on Bedrock', async (name, type) => {
    const settings = { thinking: false };
    const { model, requests } = await serveBridged('bedrock', undefined, {
      name: `global.anthropic.${name}`,
    });
    await requestModel(model, { prompt, settings });
    const direct = (await sentTo(`anthropic:${name}`, { settings })).body;
    for (const fields of [direct, fieldsOf(requests[0]?.body.additionalModelRequestFields)]) {
      expect(fieldsOf(fields.thinking).type).toBe(type);
      expect(fields.output_config).toEqual(type === 'adaptive' ? { effort: 'low' } : undefined);
    }
  });
});

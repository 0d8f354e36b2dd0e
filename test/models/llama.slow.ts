import { defineAgent, defineModel } from 'perdure';
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { z } from 'zod';
import type { Finding } from '../../src/cli/commands/doctor/finding.js';
import { failureOf } from '../support/agents.js';
import { Project } from '../support/cli.js';
import { startLlama } from '../support/llama.js';
import { APIS, type Api } from '../support/provider.js';
import { allEvents, namespaceVariables, textSeen, useTemporal } from '../support/temporal.js';

const CONTEXT_TOKENS = 1024;

const temporal = useTemporal();
let address: string;

beforeAll(async () => {
  const server = await startLlama(CONTEXT_TOKENS);
  address = server.address;
  return server.stop;
});

const settings = { temperature: 0, maxTokens: 200 };
const modelOn = (api: Api) =>
  defineModel(`${api}:smollm2`, { baseUrl: api === 'anthropic' ? address : `${address}/v1`, apiKey: 'none' });

// The model is too small to be relied on, so these tests are about the wiring and never about the answers.
describe.each(APIS)('llama.cpp on %s', (api) => {
  test('streams text, and takes its own reply back as history', async () => {
    const { start } = await temporal.serve(
      defineAgent({ name: 'talker', model: modelOn(api), instructions: 'Be helpful.', settings }),
    );
    const run = await start({ prompt: 'Write two sentences about the sea.' });
    const events = await allEvents(run);
    const { output, usage } = await run.result();
    expect(output).toMatch(/\w+ \w+/);
    expect(textSeen(events)).toBe(output);
    expect(events.filter(({ type }) => type === 'text-delta').length).toBeGreaterThan(1);
    expect(usage).toMatchObject({ requests: 1, estimated: false });
    expect(usage.outputTokens).toBeGreaterThan(1);

    const next = await (await start({ history: await run.messages(), prompt: 'Say hello.' })).result();
    expect(next.usage.inputTokens).toBeGreaterThan(Number(usage.inputTokens) + Number(usage.outputTokens));
  });

  test('fails at once on a prompt that is too long for its context', async () => {
    const { start } = await temporal.serve(defineAgent({ name: 'reader', model: modelOn(api), settings }));
    const run = await start({ prompt: 'One more word. '.repeat(CONTEXT_TOKENS) });
    expect(await failureOf(run.result())).toMatchObject({
      code: 'context_too_long',
      message: expect.stringContaining(`${CONTEXT_TOKENS}`),
      usage: { requests: 1 },
    });
  });
});

describe('native structured output', () => {
  // Left to itself, the model would never write these values.
  const output = z.object({ verdict: z.enum(['xq-keep', 'xq-drop']), urgent: z.boolean() });

  async function judge(api: Api) {
    const agent = defineAgent({ name: 'judge', model: modelOn(api), output, outputMode: 'native', settings });
    const { start } = await temporal.serve(agent);
    return (await start({ prompt: 'Judge this ticket: my parcel is late.' })).result();
  }

  test('is enforced on Chat Completions', async () => {
    expect(await judge('openai-chat')).toMatchObject({
      output: { verdict: expect.stringMatching(/^xq-(keep|drop)$/), urgent: expect.any(Boolean) },
      usage: { requests: 1 },
    });
  });

  test.each(['openai', 'anthropic'] as const)(
    'fails on %s, where llama.cpp ignores the schema',
    async (api) => {
      expect(await failureOf(judge(api))).toMatchObject({ code: 'corrections_exhausted' });
    },
  );
});

describe('perdure doctor', () => {
  const ask = (prompt: string, fields: object) =>
    fetch(`${address}/v1/chat/completions`, {
      method: 'POST',
      body: JSON.stringify({ messages: [{ role: 'user', content: prompt }], max_tokens: 60, ...fields }),
    });
  const replyTo = async (prompt: string, fields: object) => {
    const response = await ask(prompt, fields);
    expect(response.status).toBe(200);
    const { choices } = (await response.json()) as {
      choices: [{ message: { content: string; tool_calls?: [] } }];
    };
    return choices[0].message;
  };
  const offer = (name: string, parameters: object) => [{ type: 'function', function: { name, parameters } }];

  test('says of the model what direct requests to the server show', { timeout: 600_000 }, async () => {
    const rulebook = 'One more rule. '.repeat(CONTEXT_TOKENS);
    const project = new Project();
    onTestFinished(() => project.close());
    project.write(
      'agents.ts',
      `import { defineAgent, defineModel, defineTool } from 'perdure';
      import { z } from 'zod';
      const model = defineModel('openai-chat:smollm2', { baseUrl: '${address}/v1', apiKey: 'none' });
      const tools = [defineTool({ name: 'look_up', execute: () => 'Late.' })];
      const output = z.object({ urgent: z.boolean() });
      const settings = { maxTokens: 20 };
      export const clerk = defineAgent({ name: 'clerk', model, settings, tools, output });
      export const judge = defineAgent({ name: 'judge', model, settings, output, outputMode: 'native' });
      export const lawyer = defineAgent({ name: 'lawyer', model, settings, instructions: '${rulebook}' });`,
    );
    const env = namespaceVariables(temporal.env.options);
    const { code, stdout } = await project.run(['doctor', 'agents.ts', '--json', '--timeout', '9m'], { env });
    const { checks }: { checks: Finding[] } = JSON.parse(stdout);
    const verdict = (name: string) => {
      const { status, message } = checks.find(({ check }) => check === name) ?? {};
      return `${status}: ${message}`;
    };
    expect(code).toBe(1);

    const streamed = await (await ask('Count from 1 to 20.', { stream: true })).text();
    expect(streamed.match(/"content":"/g)?.length).toBeGreaterThan(1);
    expect(verdict('stream')).toMatch(/^pass: The reply arrived in \d+ pieces/);

    // The server takes tools, but this model has not learnt to call them.
    const locker = z.toJSONSchema(z.object({ locker: z.int() }));
    const tools = offer('get_locker_code', locker);
    expect((await replyTo('Call get_locker_code for locker 12.', { tools })).tool_calls).toBeUndefined();
    expect(verdict('agent clerk')).toMatch(/^pass: The server accepted/);
    expect(verdict('tool call')).toMatch(
      /^fail: The server accepted the request, but the model did not call/,
    );

    const ticket = 'Classify this ticket: my parcel is late.';
    const parcel = z.object({ status: z.enum(['xq-late', 'xq-on-time']) });
    const schema = z.toJSONSchema(parcel);
    const forced = await replyTo(ticket, { tools: offer('final_result', schema), tool_choice: 'required' });
    expect(forced.tool_calls).toBeUndefined();
    expect(verdict('tool output')).toMatch(
      /^fail: The server accepted the request, but the model did not call/,
    );

    const formatted = await replyTo(ticket, {
      response_format: { type: 'json_schema', json_schema: { schema } },
    });
    expect(parcel.safeParse(JSON.parse(formatted.content)).success).toBe(true);
    expect(verdict('native output')).toBe('pass: The output fits the schema.');

    expect((await ask(rulebook, {})).status).toBe(400);
    expect(verdict('agent lawyer')).toMatch(
      /^fail: The server refused the request\..* 400.*larger context window/,
    );
  });
});

import { fileURLToPath } from 'node:url';
import fc from 'fast-check';
import {
  defineAgent,
  defineModel,
  defineTool,
  file,
  fromPydanticMessages,
  ModelRetry,
  toPydanticMessages,
} from 'perdure';
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { z } from 'zod';
import { outcomesOf } from '../../support/agents.js';
import { APIS, type Api, type MockReply, startProvider } from '../../support/provider.js';
import { pythonWith, runPython } from '../../support/python.js';
import { useTemporal } from '../../support/temporal.js';
import { transcripts } from './transcripts.js';

const JUDGE = fileURLToPath(new URL('pydantic-agent.py', import.meta.url));
/** Its base64 holds the two characters that differ in the URL-safe alphabet. */
const IMAGE = Buffer.from('89504e470d0a1a0a00fbefbeffffff', 'hex');
const SCRIPT: MockReply[] = [
  { toolCalls: [{ name: 'receipt', args: { order: 7 } }] },
  { toolCalls: [{ name: 'receipt', args: { order: '7' } }] },
  { reasoning: 'It needs a prefix.', toolCalls: [{ name: 'receipt', args: { order: 'A-7' } }] },
  { text: 'It was $5.' },
  { text: 'You are welcome.' },
];

const temporal = useTemporal();
const quietly = { onWarning: expect.unreachable };
let python: string;
beforeAll(async () => {
  python = await pythonWith('pydantic-ai-slim[anthropic,openai]==2.82.0');
});
const judge = async (command: string, input: unknown) =>
  JSON.parse(await runPython(python, [JUDGE, command], input));

const receipt = defineTool({
  name: 'receipt',
  input: z.object({ order: z.string() }),
  execute({ order }) {
    if (!order.startsWith('A-')) throw new ModelRetry('Order ids look like A-1.');
    return { cents: 500, scan: file({ data: IMAGE }) };
  },
});

/** The same agent in both libraries, on one provider that plays the script once through. */
async function bothSides(api: Api) {
  const provider = await startProvider(({ index }) => SCRIPT[index] ?? 'Unexpected.');
  onTestFinished(provider.close);
  const model = defineModel(
    `${api}:${api === 'anthropic' ? 'claude-sonnet-4-5' : 'gpt-5'}`,
    provider.options,
  );
  const agent = defineAgent({
    name: 'receipts',
    model,
    system: 'Be brief.',
    tools: [receipt],
    corrections: { tools: 3 },
  });
  const { start } = await temporal.serve(agent);
  const converse = (task: object): Promise<string> =>
    judge('converse', { api, baseUrl: provider.options.baseUrl, image: IMAGE.toString('hex'), ...task });

  function expectWholeConversationSent() {
    expect(provider.requests).toHaveLength(SCRIPT.length);
    const [before, last] = provider.requests.slice(-2);
    expect(last?.results).toEqual([
      expect.stringContaining('order'),
      expect.stringContaining('look like A-1'),
      expect.stringContaining('500'),
    ]);
    for (const said of ['Be brief.', 'What did I pay?', 'It was $5.', 'Thanks.'])
      expect(last?.raw).toContain(said);
    expect(last?.raw.split(IMAGE.toString('base64'))).toHaveLength(3);
    if (api === 'openai-chat') return;
    const signatures = (raw = '') => raw.match(/(?<="(?:signature|encrypted_content)": ?")[^"]+/g);
    expect(signatures(last?.raw)).toHaveLength(1);
    expect(signatures(last?.raw)).toEqual(signatures(before?.raw));
  }
  return { start, converse, expectWholeConversationSent };
}

describe.each(APIS)('on %s', (api) => {
  test('a Pydantic agent continues a run of Perdure', async () => {
    const { start, converse, expectWholeConversationSent } = await bothSides(api);
    const run = await start({ prompt: ['What did I pay?', file({ data: IMAGE })] });
    await run.result();
    const messages = await run.messages();
    const continued = fromPydanticMessages(
      await converse({ history: toPydanticMessages(messages), prompt: 'Thanks.' }),
      quietly,
    );
    expectWholeConversationSent();
    expect(continued.slice(0, -2)).toEqual(messages);
    expect(continued.at(-1)).toMatchObject({ parts: [{ text: 'You are welcome.' }] });
  });

  test('Perdure continues a run of a Pydantic agent', async () => {
    const { start, converse, expectWholeConversationSent } = await bothSides(api);
    const history = fromPydanticMessages(await converse({ prompt: 'What did I pay?' }), quietly);
    expect(outcomesOf(history)).toEqual(['receipt:correction', 'receipt:correction', 'receipt:success']);
    expect(history.at(-1)).toMatchObject({ provider: api, usage: { inputTokens: 10, outputTokens: 5 } });
    const run = await start({ history, prompt: 'Thanks.' });
    expect(await run.result()).toMatchObject({ output: 'You are welcome.', usage: { toolCalls: 0 } });
    expectWholeConversationSent();
  });
});

test('generated transcripts are unchanged when Pydantic AI has read and written them', async () => {
  const samples = fc.sample(transcripts, { seed: 7, numRuns: 300 });
  const rewritten: string[] = await judge('rewrite', samples.map(toPydanticMessages));
  for (const [at, sample] of samples.entries())
    expect(fromPydanticMessages(rewritten[at] ?? '', quietly)).toEqual(sample);
});

/** The agents that the chat protocols are tested on, and a server for them. */
import { agentTool, defineAgent, defineTool, type Json, ModelError, ToolFailed } from 'perdure';
import { functionModel, scriptedModel } from 'perdure/testing';
import { beforeAll } from 'vitest';
import { z } from 'zod';
import { call, calling, gate, resultsOf, saidIn } from '../support/agents.js';
import { useTemporal } from '../support/temporal.js';
import { openSite } from './site.js';

export function useDesk() {
  const temporal = useTemporal();
  const gates = new Map<string, ReturnType<typeof gate>>();
  function gateOf(runId: string) {
    const found = gates.get(runId) ?? gate();
    gates.set(runId, found);
    return found;
  }

  const input = z.object({ cents: z.int() });
  const pay = defineTool({ name: 'pay', input, approval: true, execute: ({ cents }) => `paid ${cents}` });
  const cashier = defineAgent({
    name: 'cashier',
    model: scriptedModel([
      calling(call('pay', { cents: 7 })),
      ({ messages }) => `cashier ${resultsOf(messages).at(-1)?.content}`,
    ]),
    tools: [pay],
  });

  /** Told `do a b`, it calls those tools at once, and reports their results. It repeats anything else. */
  const model = functionModel(({ messages }) => {
    const last = messages.at(-1);
    const said = saidIn(messages).at(-1) ?? '';
    if (last?.role === 'tool') {
      const results = resultsOf(messages.slice(messages.findLastIndex(({ role }) => role === 'user')));
      return results.map(({ content }) => content).join('; ');
    }
    if (said === 'fail') throw new ModelError('The model is out.', { retryable: false });
    const [verb, ...tools] = said.split(' ');
    const argsOf = (name: string, at: number): Json =>
      name === 'cashier' ? { prompt: 'Pay.' } : { cents: at + 1 };
    if (verb === 'do')
      return { text: 'On it.', calls: tools.map((name, at) => call(name, argsOf(name, at))) };
    const files = last?.role === 'user' ? last.parts.filter((part) => part.type === 'file') : [];
    const read = files.map(({ data }) => ` [${Buffer.from(data, 'base64')}]`).join('');
    return { reasoning: 'Hm.', text: `Heard ${saidIn(messages).join(', ')}${read}` };
  });
  const untilReleased = (_: unknown, { runId }: { runId: string }) =>
    gateOf(runId).opened.then(() => 'at last');
  const tools = [
    pay,
    agentTool(cashier),
    defineTool({ name: 'look', input, execute: () => 'looked' }),
    defineTool({ name: 'slow', input, execute: untilReleased }),
    defineTool({ name: 'held', input, sequential: true, execute: untilReleased }),
    defineTool({ name: 'alone', input, sequential: true, execute: () => 'by itself' }),
    defineTool({
      name: 'ask',
      input,
      execute: (_, ctx) => ctx.ask('Which?', { schema: z.enum(['red', 'blue']) }),
    }),
    defineTool({ name: 'broken', input, execute: () => Promise.reject(new ToolFailed('no luck')) }),
  ];
  const agents = [
    defineAgent({ name: 'desk', model, tools }),
    defineAgent({ name: 'thrifty', model, tools, limits: { requests: 1, onExceeded: 'wait' } }),
    defineAgent({
      name: 'scorer',
      context: z.object({ score: z.int() }),
      instructions: ({ context }) => String(context.score),
      output: z.object({ score: z.int() }),
      model: functionModel(({ instructions }) => ({ output: { score: Number(instructions) } })),
    }),
  ];
  beforeAll(async () => void (await temporal.env.startWorker({ ...temporal.env.options, agents })));

  /** Two instances, which a client's requests reach by turns. */
  return async function open() {
    const { client } = temporal.env;
    const [site, other] = [await openSite({ client }), await openSite({ client })];
    const seen = { runId: '', requests: 0 };
    const balanced: typeof fetch = async (url, init) => {
      const response = await fetch(
        String(url).replace(site.url, seen.requests++ % 2 ? other.url : site.url),
        init,
      );
      seen.runId = response.headers.get('perdure-run-id') ?? seen.runId;
      return response;
    };
    const run = () => client.run(seen.runId);
    return { site, seen, fetch: balanced, run, release: () => gateOf(seen.runId).open() };
  };
}

export const PATIENT = { timeout: 60_000 };

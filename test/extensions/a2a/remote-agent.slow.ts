import { fileURLToPath } from 'node:url';
import { defineAgent, type Json, remoteAgent, type Tool, type Wait } from 'perdure';
import { runDirect, scriptedModel } from 'perdure/testing';
import { beforeAll, expect, test } from 'vitest';
import { z } from 'zod';
import { SERVED } from '../../server/a2a-agents.js';
import { openSite, tokenOf } from '../../server/site.js';
import { call, calling, failureOf, gate, resultsOf } from '../../support/agents.js';
import { allEvents, nthWait, QUICK, useTemporal } from '../../support/temporal.js';
import { PATIENT, spawnWorker } from '../../support/worker-processes.js';
import { cardFor, listen, startPeer } from './remote-agent-peer.js';

const temporal = useTemporal();
beforeAll(() => temporal.env.startWorker({ agents: SERVED }).then(() => undefined));

const SECRET = 's3cret-of-the-peer';
const headers = { authorization: `Bearer ${SECRET}` };
const name = 'peer';

const using = (tool: Tool, args: Json = { prompt: 'Go.' }) =>
  defineAgent({ name: 'caller', tools: [tool], model: scriptedModel([calling(call(name, args)), 'Done.']) });

/** The result of one call, with each wait given the next of `values`, or else an approval. */
async function called(tool: Tool, { args, values = [] }: { args?: Json; values?: Json[] } = {}) {
  const waits: Wait[] = [];
  const { messages, events } = await runDirect(using(tool, args), {
    prompt: 'Go.',
    onWait: (wait) =>
      waits.push(wait) > values.length ? { approved: true } : { value: values[waits.length - 1] ?? null },
  });
  expect(JSON.stringify([messages, events])).not.toContain(SECRET);
  return { ...resultsOf(messages)[0], waits };
}

async function served(agent: string) {
  const site = await openSite({ client: temporal.env.client });
  return {
    name,
    url: `${site.url}/v1/agents/${agent}`,
    headers: { authorization: `Bearer ${tokenOf('acme')}` },
  };
}

test('each approval of a Perdure agent is one here, also when two read the same, and no header is kept', async () => {
  const { start, client } = await temporal.serve(using(remoteAgent(await served('payer'))));
  const run = await start();
  for (const n of [1, 2]) {
    const wait = await nthWait(run, n);
    expect(wait).toMatchObject({ kind: 'approval', reason: expect.stringContaining('pay with {"cents":5}') });
    expect([wait.fixedArgs, await run.approve(wait.id, { args: { prompt: 'Pay less.' } })]).toMatchObject([
      true,
      { status: 'invalid', reason: expect.stringContaining('its arguments cannot be replaced') },
    ]);
    await run.approve(wait.id);
  }
  await run.result();
  expect(resultsOf(await run.messages())).toMatchObject([{ outcome: 'success', content: 'paid,paid' }]);
  expect(await client.runs({ agent: 'payer' })).toMatchObject([{ state: 'completed' }]);
  expect(JSON.stringify([await allEvents(run), await temporal.env.histories(run.id)])).not.toContain(
    tokenOf('acme'),
  );
});

test('a flow is sent data, and its question keeps its schema, also for a once tool', async () => {
  const tool = remoteAgent({
    ...(await served('sum')),
    once: true,
    input: z.object({ terms: z.array(z.number()) }),
  });
  expect(await called(tool, { args: { terms: [1, 2] }, values: [4] })).toMatchObject({
    content: { total: 7 },
    waits: [{ kind: 'question', schema: { type: 'number' } }],
  });
});

test('the model is told of a failure there, and of a token that is refused', async () => {
  const options = await served('parrot');
  expect(await called(remoteAgent(options), { args: { prompt: 'fail' } })).toMatchObject({
    outcome: 'failed',
    content: expect.stringMatching(/^Remote agent "peer" failed: .*It broke/),
  });
  expect((await called(remoteAgent({ ...options, headers }))).content).toContain('HTTP 401');
});

test('a token that may not approve leaves the task waiting, and the model is told that it is alive', async () => {
  const options = { ...(await served('payer')), headers: { authorization: `Bearer ${tokenOf('runner')}` } };
  expect((await called(remoteAgent(options))).content).toMatch(
    /HTTP 403: .*"approve".*may still take effect/s,
  );
});

test('a worker that is killed while the task is under way attaches to it, and starts no other', async () => {
  const finish = gate();
  const peer = await startPeer(() =>
    finish.opened.then(() => ({ parts: [{ text: 'Late' }, { text: 'ly.' }] })),
  );
  const { client, options } = await temporal.queue();
  const file = fileURLToPath(new URL('../../support/agents-files/remote-caller.ts', import.meta.url));
  const kill = spawnWorker(options, file, { PEER_URL: peer.url });
  const run = await client.start('caller', { prompt: 'Go.' });
  await expect.poll(() => peer.methods, PATIENT).toContain('GetTask');
  await kill();
  finish.open();
  spawnWorker(options, file, { PEER_URL: peer.url });
  await run.result();
  expect([resultsOf(await run.messages())[0]?.content, peer.heard]).toEqual(['Lately.', ['Go.']]);
});

test.each(['1.0', '0.3'])(
  "questions of the SDK's server at %s are asked here, each once",
  async (version) => {
    const peer = await startPeer(
      (heard) =>
        heard.length < 3 ? { ask: 'Which?' } : { parts: [{ text: heard.join() }, { data: { n: 1 } }] },
      version,
    );
    expect(await called(remoteAgent({ name, url: peer.url }), { values: ['a', 'b'] })).toMatchObject({
      content: ['Go.,a,b', { n: 1 }],
      waits: [
        { question: 'Remote agent "peer" asks: Which?' },
        { question: expect.stringContaining('request 2') },
      ],
    });
  },
);

test('a message is a result too, and so is a file', async () => {
  const talker = await startPeer(() => ({ message: 'Hello.' }));
  expect((await called(remoteAgent({ name, url: talker.url }))).content).toBe('Hello.');
  const writer = await startPeer(() => ({
    parts: [{ raw: 'YSxi', mediaType: 'text/csv', filename: 'a.csv' }],
  }));
  expect((await called(remoteAgent({ name, url: writer.url }))).files).toMatchObject([{ data: 'YSxi' }]);
});

test('a lost first reply starts a second task where messages are not told apart, unless the tool is once', async () => {
  const peer = await startPeer(() => ({ parts: [{ text: 'Done.' }] }));
  const tool = (once: boolean) => remoteAgent({ name, url: peer.url, once, policy: QUICK });
  peer.loseReplies = 1;
  await (await (await temporal.serve(using(tool(false)))).start()).result();
  expect(peer.heard).toHaveLength(2);
  peer.loseReplies = 1;
  const wait = await nthWait(await (await temporal.serve(using(tool(true)))).start());
  expect([wait.kind, peer.heard.length]).toEqual(['outcome', 3]);
});

test('cancelling the run cancels the task', async () => {
  const peer = await startPeer(() => new Promise(() => {}));
  const run = await (await temporal.serve(using(remoteAgent({ name, url: peer.url })))).start();
  await expect.poll(() => peer.methods, PATIENT).toContain('GetTask');
  await run.cancel();
  await expect.poll(() => peer.cancelled, PATIENT).toBe(1);
});

test('nothing goes to where a card or a redirect points', async () => {
  let visits = 0;
  const elsewhere = await listen((_, response) => response.end(String(++visits)));
  const pointing = await listen((_, response) => response.end(JSON.stringify(cardFor(elsewhere))));
  const redirecting = await listen((_, response) => response.writeHead(307, { location: elsewhere }).end());
  expect((await called(remoteAgent({ name, headers, url: pointing }))).content).toContain(
    `points to ${elsewhere}`,
  );
  expect((await called(remoteAgent({ name, headers, url: redirecting }))).content).toContain('redirect');
  expect(visits).toBe(0);
});

test('a header that is quoted back reaches no error, and a reply is bounded', async () => {
  async function answering(status: number, body: (heard?: string) => unknown, more = {}) {
    const url: string = await listen(({ method, headers: { authorization } }, response) =>
      method === 'GET'
        ? response.end(JSON.stringify(cardFor(url)))
        : response.writeHead(status).end(JSON.stringify(body(authorization))),
    );
    return remoteAgent({ name, url, headers: () => headers, ...more });
  }
  const rpcError = (message?: string) => ({ jsonrpc: '2.0', id: 1, error: { code: -32602, message } });
  const httpError = (message?: string) => ({ error: { message } });
  expect((await called(await answering(200, rpcError))).content).toContain('-32602: [redacted]');
  expect((await called(await answering(403, httpError))).content).toContain('403: [redacted]');
  expect((await called(await answering(200, (heard) => heard))).content).toContain('no JSON object');
  expect((await failureOf(called(await answering(503, httpError)))).message).toContain('503: [redacted]');
  const peer = await startPeer(() => ({ fail: `Bad token ${SECRET}` }));
  expect((await called(remoteAgent({ name, headers, url: peer.url }))).content).toContain(
    'Bad token [redacted]',
  );
  const large = await answering(200, () => 'x'.repeat(2000), { maxReplyBytes: 1000 });
  expect((await called(large)).content).toContain('larger than maxReplyBytes');
});

test('options that cannot work are refused, without quoting a secret', () => {
  const url = 'https://agents.example.com';
  const cases: [object, RegExp][] = [
    [{ url: 'agents' }, /http or https/],
    [{ url: `${url}?key=${SECRET}` }, /Put credentials in headers\.$/],
    [
      { url, headers: { authorization: `${SECRET}\nmore` } },
      /"authorization" must be one line of ASCII text\.$/,
    ],
    [{ url, headers: new Headers(headers) }, /plain object/],
    [{ url, maxReplyBytes: 0 }, /maxReplyBytes/],
    [{ url, aproval: true }, /no option "aproval"/],
  ];
  for (const [options, words] of cases)
    expect(() => remoteAgent({ name, ...options } as never)).toThrow(words);
});

/** What readers cost a `perdure serve` that has a small heap. It dies if they cost too much. */
import { once } from 'node:events';
import { type IncomingMessage, request } from 'node:http';
import { defineAgent, defineTool } from 'perdure';
import type { HandlerOptions } from 'perdure/server';
import { functionModel } from 'perdure/testing';
import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { z } from 'zod';
import { call, calling, resultsOf } from '../support/agents.js';
import { Project } from '../support/cli.js';
import { eventsOf, namespaceVariables, useTemporal } from '../support/temporal.js';
import { PATIENT } from './chat-desk.js';
import { framesOf, openSite } from './site.js';

const READERS = 8;
const MB = 2 ** 20;
const temporal = useTemporal();

const tools = [
  defineTool({
    name: 'fetch',
    input: z.object({ bytes: z.int(), padding: z.string().optional() }),
    execute: ({ bytes }) => 'r'.repeat(bytes),
  }),
  defineTool({ name: 'hold_on', execute: (_, { signal }) => once(signal, 'abort').then(() => '') }),
];

/** An agent that gives the same reply `steps` times, and then keeps its turn open. */
const repeating = (name: string, steps: number, reply: { text?: string; calls: ReturnType<typeof call>[] }) =>
  defineAgent({
    name,
    tools,
    model: functionModel(({ messages }) =>
      resultsOf(messages).length < steps ? reply : calling(call('hold_on')),
    ),
  });

beforeAll(async () => {
  const half = 'w'.repeat(MB / 2);
  const agents = [
    repeating('large', 2, { calls: [call('fetch', { bytes: 8 * MB })] }),
    repeating('long', 12, { text: half, calls: [call('fetch', { bytes: MB / 2, padding: half })] }),
  ];
  await temporal.env.startWorker({ agents, shutdownGrace: '10ms' });
});

type Setup = NonNullable<HandlerOptions['limits']> & { heapMb?: number };

/** Starts a server, and waits until a turn of `agent` has written all its events. */
async function serveTurnOf(agent: string, calls: number, { heapMb = 128, ...limits }: Setup) {
  const project = new Project();
  onTestFinished(() => project.close());
  const { store, taskQueue } = temporal.env.options;
  project.write('access.mjs', `export const limits = ${JSON.stringify(limits)};`);
  const serve = project.launch(
    ['serve', '--port', '0', '--store', store, '--task-queue', taskQueue, '--access', 'access.mjs'],
    { env: { ...namespaceVariables(temporal.env.options), NODE_OPTIONS: `--max-old-space-size=${heapMb}` } },
  );
  const [, url] = await serve.sees(/at (http:[\d/.:]+\d)/);

  /** Resolves with a response that nothing reads yet. */
  async function open(path: string, body?: object): Promise<IncomingMessage> {
    const headers = { 'content-type': 'application/json' };
    const sent = request(url + path, { method: body ? 'POST' : 'GET', headers, agent: false });
    onTestFinished(() => void sent.destroy());
    const [response] = await once(sent.on('error', () => {}).end(JSON.stringify(body)), 'response');
    expect(response.headers['content-type']).toBe('text/event-stream');
    return response.on('error', () => {});
  }
  const messages = [{ id: 'm', role: 'user', content: 'Go.' }];
  const agUi = () => open(`/v1/agents/${agent}/ag-ui`, { threadId: 't', runId: 'r', messages });
  const runId = String((await agUi()).destroy().headers['perdure-run-id']);
  await eventsOf(temporal.env.client.run(runId), 'tool-started', calls);
  const events = () => open(`/v1/runs/${runId}/events`);
  const aiSdk = () => open(`/v1/agents/${agent}/chat/t/stream`);
  const openStreams = async () =>
    Number(/^perdure_http_open_streams (\d+)/m.exec(await (await fetch(`${url}/metrics`)).text())?.[1]);
  return { runId, serve, events, agUi, aiSdk, openStreams };
}

/** Reads until `text` has come, and leaves the response open. */
function readUntil(response: IncomingMessage, text: string, { stall = false } = {}): Promise<void> {
  let tail = '';
  return new Promise((resolve, reject) => {
    response.on('close', () => reject(new Error(`The stream closed before "${text}".`)));
    response.on('data', (data) => {
      tail = tail.slice(-text.length) + data;
      if (!tail.includes(text)) return;
      if (stall) response.pause();
      resolve();
    });
  });
}

test('readers that stall on large events are cut off before they fill the heap', async () => {
  const { serve, events, agUi, aiSdk, openStreams } = await serveTurnOf('large', 3, { streamBytes: 20 * MB });
  // Each reader stalls once its socket's buffers are full, which is within the first result.
  for (const open of [events, agUi, aiSdk])
    for (let reader = 0; reader < READERS; reader++) await readUntil(await open(), 'rrrr', { stall: true });
  await expect.poll(openStreams, PATIENT).toBeLessThanOrEqual(2);
  await readUntil(await events(), 'hold_on');
  expect(serve.output.stderr).toContain('passed limits.streamBytes');
});

test('a chat reader does not keep the replies, arguments and results that it has been sent', async () => {
  const { agUi, aiSdk, openStreams } = await serveTurnOf('long', 13, { heapMb: 80 });
  for (const open of [agUi, aiSdk])
    for (let reader = 0; reader < READERS; reader++) await readUntil(await open(), 'hold_on');
  expect(await openStreams()).toBe(2 * READERS);
});

test('a reader that stalls for long loses its connection, and resumes by offset', async () => {
  const { runId, serve, events, openStreams } = await serveTurnOf('long', 13, { streamStall: '1s' });
  const stalled = await events();
  await serve.sees(/took nothing for 1 s/);
  await expect.poll(openStreams, PATIENT).toBe(0);

  let text = '';
  stalled.on('data', (data) => {
    text += data;
  });
  await new Promise((resolve) => stalled.on('close', resolve));
  expect(stalled.complete).toBe(false);
  const ids = [...text.slice(0, text.lastIndexOf('\n\n')).matchAll(/^id: (\d+)$/gm)].map(([, id]) => id);
  const other = await openSite({ client: temporal.env.client });
  const rest = await other.send(`GET /v1/runs/${runId}/events?follow=false&after=${ids.at(-1) ?? 0}`);
  for await (const { id } of framesOf(rest)) ids.push(id);
  const { lastEvent } = await temporal.env.client.run(runId).status();
  expect(ids.map(Number)).toEqual(Array.from({ length: lastEvent }, (_, at) => at + 1));
});

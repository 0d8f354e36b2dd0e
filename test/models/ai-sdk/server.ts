import { createServer, type IncomingHttpHeaders } from 'node:http';
import type { AddressInfo } from 'node:net';
import { text as readText } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { defineModel, ModelError } from 'perdure';
import { onTestFinished } from 'vitest';
import { type Prefix, RENDERERS, type Rendered, type Said } from './wire-formats.js';

export const KEY = 'fake-key-for-the-mock';

export interface Received {
  path: string;
  headers: IncomingHttpHeaders;
  raw: string;
  body: Record<string, unknown>;
  streams: boolean;
  /** Becomes true when the client hangs up before the reply has ended. */
  aborted: boolean;
}

export interface Answer extends Partial<Rendered> {
  status?: number;
  headers?: Record<string, string>;
  /** What follows the frames, in place of a clean end. */
  ending?: 'silence' | 'cut';
  pauseMs?: number;
}

/** A server on loopback for the length of a test. It sends `frames` to a stream, or when there is no `body`. */
export async function listen(script: (request: Received, index: number) => Answer | Promise<Answer>) {
  const requests: Received[] = [];
  const server = createServer(async (incoming, response) => {
    const raw = await readText(incoming);
    const { url: path = '', headers } = incoming;
    const body = JSON.parse(raw);
    const request = {
      path,
      headers,
      raw,
      body,
      streams: /stream/.test(path) || body.stream === true,
      aborted: false,
    };
    requests.push(request);
    response.on('close', () => {
      request.aborted = !response.writableEnded;
    });
    const answer = await script(request, requests.length - 1);
    const frames = (request.streams || !answer.body) && answer.frames;
    const type = frames && request.streams ? 'text/event-stream' : 'application/json';
    response.writeHead(answer.status ?? 200, { 'content-type': type, ...answer.headers });
    for (const frame of frames || [JSON.stringify(answer.body)]) {
      await (answer.pauseMs ? sleep(answer.pauseMs) : new Promise(setImmediate));
      response.write(frame);
    }
    if (answer.ending === 'cut') await sleep(20).then(() => response.destroy());
    else if (!answer.ending) response.end();
  });
  await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve));
  onTestFinished(() => {
    server.close();
    server.closeAllConnections();
  });
  const baseUrl = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  return { requests, options: { baseUrl, apiKey: KEY } };
}

export const NAMES: Record<Prefix, string> = {
  google: 'gemini-3-flash-preview',
  'google-cloud': 'gemini-2.5-flash',
  bedrock: 'us.anthropic.claude-sonnet-4-5-20250929-v1:0',
  cohere: 'command-a-reasoning-08-2025',
};
export const PREFIXES = Object.keys(NAMES) as Prefix[];

/** A model whose nth request gets the nth reply, or the last one. */
export async function serve(
  prefix: Prefix,
  replies: (Said | { answer: Answer })[] = [{ text: 'Done.' }],
  { name = NAMES[prefix], ...options }: Parameters<typeof defineModel>[1] & { name?: string } = {},
) {
  const server = await listen((_, index) => {
    const reply = replies[Math.min(index, replies.length - 1)] ?? {};
    return 'answer' in reply ? reply.answer : RENDERERS[prefix](reply);
  });
  return { ...server, model: defineModel(`${prefix}:${name}`, { ...server.options, ...options }) };
}

export async function failureOf(asked: Promise<unknown>): Promise<ModelError> {
  const outcome = await asked.catch((error: unknown) => error);
  if (outcome instanceof ModelError) return outcome;
  throw new Error(
    `Expected a ModelError, but got ${outcome instanceof Error ? outcome.stack : JSON.stringify(outcome)}`,
  );
}

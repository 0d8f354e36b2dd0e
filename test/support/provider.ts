import { createServer, type IncomingHttpHeaders, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { text as readText } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Api, RENDERERS, type Rendered, toSse } from './provider-wire.js';

export type { Api };
export const APIS: readonly Api[] = ['openai', 'openai-chat', 'anthropic'];

export interface MockRequest {
  api: Api;
  /** Counts this provider's requests from 0. */
  index: number;
  path: string;
  headers: IncomingHttpHeaders;
  /** The body as it was sent. */
  raw: string;
  body: Record<string, unknown>;
  /** The text of each tool result in the request, in order. */
  results: string[];
  /** Becomes true when the client hangs up before the reply has ended. */
  aborted: boolean;
}

export interface MockReply {
  /** A list gives the tokens. A string is streamed word by word. */
  text?: string | string[];
  reasoning?: string | string[];
  /** `args` is sent as JSON or, when it is a string, as it is. */
  toolCalls?: { name: string; args?: unknown; id?: string }[];
  /** 10 tokens in and 5 out when left out, and no usage at all when null. */
  usage?: { inputTokens: number; outputTokens: number } | null;
  finish?: 'length' | 'content_filter';
  /** Answers with an HTTP error. */
  error?: { status: number; message?: string; code?: string; headers?: Record<string, string> };
  /** Breaks the connection after this many tokens. */
  cutAfter?: number;
  /** Goes silent after this many tokens. With 0, not even headers are sent. */
  silentAfter?: number;
  /** Ends the body cleanly, but without the closing event. */
  unclosed?: boolean;
  /** The pause before each token. */
  tokenDelayMs?: number;
  /** Sends these bytes, one write for each chunk, in place of all the above but `tokenDelayMs`. */
  raw?: { status?: number; contentType: string; chunks: (string | Uint8Array)[] };
}

export interface MockProvider {
  requests: MockRequest[];
  /** Options for `defineModel`. They suit all three APIs. */
  options: { baseUrl: string; apiKey: string };
  /** Points model ids at this provider, in a child process or through `vi.stubEnv`. */
  env: Record<string, string>;
  close(): Promise<void>;
}

/**
 * Starts a provider on a loopback port. `script` answers each request, and a string means `{ text }`.
 *
 * @example
 * const provider = await startProvider(({ results }) =>
 *   results.length ? 'Done.' : { toolCalls: [{ name: 'refund', args: { cents: 5 } }] },
 * );
 * const model = defineModel('anthropic:claude-sonnet-4-5', provider.options);
 */
export async function startProvider(
  script: (request: MockRequest) => MockReply | string | Promise<MockReply | string>,
): Promise<MockProvider> {
  const requests: MockRequest[] = [];
  const server = createServer(async (incoming, response) => {
    try {
      const raw = await readText(incoming);
      const body = JSON.parse(raw);
      const { url = '', headers } = incoming;
      const api = url.endsWith('/responses')
        ? 'openai'
        : url.endsWith('/messages')
          ? 'anthropic'
          : 'openai-chat';
      const request: MockRequest = {
        api,
        index: requests.length,
        path: url,
        headers,
        raw,
        body,
        results: resultsIn(body),
        aborted: false,
      };
      requests.push(request);
      response.on('close', () => {
        request.aborted = !response.writableEnded && !response.errored;
      });
      const reply = await script(request);
      await answer(request, typeof reply === 'string' ? { text: reply } : reply, response);
    } catch (error) {
      // A 400 is not retried, so a broken script fails its test at once.
      if (!response.headersSent) response.writeHead(400);
      response.end(JSON.stringify({ error: { message: `The mock provider failed: ${error}` } }));
    }
  });
  await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve));
  const baseUrl = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const apiKey = 'sk-mock-provider-key';
  return {
    requests,
    options: { baseUrl, apiKey },
    env: {
      OPENAI_BASE_URL: baseUrl,
      OPENAI_API_KEY: apiKey,
      ANTHROPIC_BASE_URL: baseUrl,
      ANTHROPIC_API_KEY: apiKey,
    },
    close: () =>
      new Promise((resolve) => {
        server.close(() => resolve());
        server.closeAllConnections();
      }),
  };
}

async function answer(request: MockRequest, reply: MockReply, response: ServerResponse): Promise<void> {
  const { raw, error, cutAfter, silentAfter, tokenDelayMs } = reply;
  const write = (chunk: string | Uint8Array) => new Promise((resolve) => response.write(chunk, resolve));
  const cut = () => void response.destroy(new Error('Cut by the script'));
  if (raw) {
    response.writeHead(raw.status ?? 200, { 'content-type': raw.contentType });
    for (const chunk of raw.chunks) {
      await (tokenDelayMs ? sleep(tokenDelayMs) : new Promise(setImmediate));
      if (response.destroyed) return;
      await write(chunk);
    }
    return void response.end();
  }
  if (error) {
    const { status, message = `Mock error ${status}`, code, headers } = error;
    response.writeHead(status, { 'content-type': 'application/json', ...headers });
    return void response.end(JSON.stringify({ type: 'error', error: { type: code, code, message } }));
  }
  if (silentAfter === 0) return;

  const { body, frames } = render(request, reply);
  if (!request.body.stream) {
    if (silentAfter !== undefined) return;
    if (cutAfter !== undefined) return cut();
    if (tokenDelayMs) await sleep(tokenDelayMs * frames.filter(({ token }) => token).length);
    response.writeHead(200, { 'content-type': 'application/json' });
    return void response.end(JSON.stringify(body).slice(0, reply.unclosed ? -1 : undefined));
  }

  response.writeHead(200, { 'content-type': 'text/event-stream' });
  const limit = cutAfter ?? silentAfter;
  let tokens = 0;
  for (const frame of reply.unclosed || limit !== undefined ? frames.slice(0, -1) : frames) {
    if (frame.token && tokenDelayMs) await sleep(tokenDelayMs);
    if (response.destroyed) return;
    await write(toSse(frame));
    if (frame.token) tokens++;
    if (tokens === limit) break;
  }
  if (limit === undefined) response.end();
  // A broken connection discards what the client has not read yet.
  else if (cutAfter !== undefined) await sleep(50).then(cut);
}

function render({ api, index, body }: MockRequest, reply: MockReply): Rendered {
  const tokens = (text: string | string[] = []) =>
    Array.isArray(text) ? text : (text.match(/\S+\s*|\s+/g) ?? []);
  return RENDERERS[api]({
    serial: index,
    model: String(body.model),
    reasoning: tokens(reply.reasoning),
    text: tokens(reply.text),
    calls: (reply.toolCalls ?? []).map(({ name, args = {}, id }, at) => ({
      id: id ?? `mock_${index}_${at}`,
      name,
      args: typeof args === 'string' ? args : JSON.stringify(args),
    })),
    usage: reply.usage === null ? undefined : (reply.usage ?? { inputTokens: 10, outputTokens: 5 }),
    finish: reply.finish ?? 'stop',
  });
}

interface Entry {
  type?: string;
  role?: string;
  text?: string;
  content?: string | Entry[] | null;
  output?: string | Entry[];
}

function resultsIn({ messages, input }: { messages?: Entry[]; input?: Entry[] }): string[] {
  return (messages ?? input ?? [])
    .flatMap((entry) => [entry, ...(Array.isArray(entry.content) ? entry.content : [])])
    .filter(({ role, type }) => role === 'tool' || type === 'tool_result' || type === 'function_call_output')
    .map(({ content, output }) => output ?? content ?? '')
    .map((result) => (typeof result === 'string' ? result : result.map(({ text = '' }) => text).join('')));
}

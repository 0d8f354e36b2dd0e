import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { getRequestListener } from '@hono/node-server';
import { createHandler, type HandlerOptions, type Token } from 'perdure/server';
import { onTestFinished } from 'vitest';

const ALL = ['view', 'run', 'approve', 'operate'] as const;

/** `acme` and `globex` are tenants with every role. The rest have no tenant. */
export const CALLERS = {
  operator: { roles: ALL },
  viewer: { roles: ['view'] },
  runner: { roles: ['run'] },
  approver: { roles: ['approve'] },
  starter: { roles: ['start'] },
  admin: { roles: ['operate'] },
  ann: { roles: ['start', 'approve'], groups: ['finance'] },
  bob: { roles: ['start', 'approve'], groups: ['finance'] },
  cyd: { roles: ['start', 'approve'], groups: ['finance'] },
  nobody: { roles: [] },
  acme: { roles: ALL, tenant: 'acme' },
  globex: { roles: ALL, tenant: 'globex' },
} as const;

export type Who = keyof typeof CALLERS;

export const tokenOf = (who: Who) => `the-token-of-${who}`;
export const TOKENS: Token[] = Object.entries(CALLERS).map(([name, caller]) => ({
  name,
  token: tokenOf(name as Who),
  ...caller,
}));

export interface Asking {
  as?: Who | null;
  body?: unknown;
  headers?: Record<string, string>;
  signal?: AbortSignal;
}

/** Serves a handler on a socket until the test ends. Unless it is `local`, it takes the tokens above. */
export async function openSite(options: HandlerOptions) {
  const handler = createHandler({ ...(!options.local && { tokens: TOKENS }), ...options });
  const server = createServer(getRequestListener(handler, { overrideGlobalObjects: false }));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}${options.basePath ?? ''}`;

  /** @param line Such as `GET /v1/runs`. */
  function send(line: string, { as = 'operator', body, headers, signal }: Asking = {}): Promise<Response> {
    const [method, path] = line.split(' ');
    return fetch(url + path, {
      method,
      signal,
      headers: {
        ...(as && { authorization: `Bearer ${tokenOf(as)}` }),
        ...(body !== undefined && { 'content-type': 'application/json' }),
        ...headers,
      },
      body: body === undefined ? undefined : JSON.stringify(body),
    });
  }

  async function ask(line: string, asking?: Asking) {
    const response = await send(line, asking);
    const text = await response.text();
    const isJson = response.headers.get('content-type')?.includes('json');
    return {
      status: response.status,
      headers: response.headers,
      text,
      body: isJson ? JSON.parse(text) : undefined,
    };
  }

  return { url, server, send, ask };
}

export type Site = Awaited<ReturnType<typeof openSite>>;

/** The server-sent events of a response, as they come. */
export async function* framesOf(response: Response) {
  let rest = '';
  for await (const text of response.body?.pipeThrough(new TextDecoderStream()) ?? []) {
    const blocks = (rest + text).split('\n\n');
    rest = blocks.pop() ?? '';
    for (const block of blocks.filter((block) => !block.startsWith(':'))) {
      const field = (name: string) => new RegExp(`^${name}: ([^\\n]*)`, 'm').exec(block)?.[1];
      yield { id: field('id'), event: field('event'), data: JSON.parse(field('data') ?? 'null') };
    }
  }
}

export async function allFrames(response: Response) {
  const frames = [];
  for await (const frame of framesOf(response)) frames.push(frame);
  return frames;
}

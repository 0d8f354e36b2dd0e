import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, realpathSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { createServer, type IncomingHttpHeaders, type RequestListener } from 'node:http';
import type { AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { json as readJson } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { NodeStreamableHTTPServerTransport, toNodeHandler } from '@modelcontextprotocol/node';
import { createMcpHandler, type Server, type Transport } from '@modelcontextprotocol/server';
import { onTestFinished } from 'vitest';
import { fixtureServer, type Plan, type Sighting } from './mcp-fixture.js';

const here = (path: string) => fileURLToPath(new URL(path, import.meta.url));

export function scratchFolder(): string {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'perdure-mcp-')));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** A fixture server for `mcpServer` to start. At the version probe, a brittle one exits and a deaf one says nothing the first time. */
export function stdioFixture(plan: Plan = {}, ...flags: ('stubborn' | 'modern' | 'brittle' | 'deaf')[]) {
  const cwd = scratchFolder();
  const replan = (next: Plan) => {
    writeFileSync(join(cwd, 'next.json'), JSON.stringify(next));
    renameSync(join(cwd, 'next.json'), join(cwd, 'plan.json'));
  };
  replan(plan);
  writeFileSync(join(cwd, 'sightings.jsonl'), '');
  const args = [here('../../node_modules/jiti/lib/jiti-cli.mjs'), here('mcp-stdio-main.ts'), ...flags];
  const seen = (what: Sighting['what']) =>
    readFileSync(join(cwd, 'sightings.jsonl'), 'utf8')
      .split('\n')
      .slice(0, -1)
      .map((line): Sighting => JSON.parse(line))
      .filter((sighting) => sighting.what === what);
  return { options: { command: process.execPath, args, cwd }, replan, seen };
}

/** Serves on loopback until the test ends. */
export async function serve(listener: RequestListener) {
  const http = createServer(listener);
  await once(http.listen(0, '127.0.0.1'), 'listening');
  const { port } = http.address() as AddressInfo;
  const stop = () =>
    new Promise<void>((resolve) => {
      http.close(() => resolve());
      http.closeAllConnections();
    });
  onTestFinished(stop);
  const resume = () => once(http.listen(port, '127.0.0.1'), 'listening');
  return { url: `http://127.0.0.1:${port}/mcp`, stop, resume, dropSockets: () => http.closeAllConnections() };
}

interface HttpMode {
  json?: boolean;
  unknownSession?: number;
  /** Sees each request first, and may answer it. */
  guard?: RequestListener;
}

/** A fixture server with sessions, over Streamable HTTP. */
export async function httpFixture(
  first: Plan = {},
  { json = false, unknownSession = 404, guard }: HttpMode = {},
) {
  const { saw, make, ...controls } = inProcess(first);
  let openPosts = 0;
  const requests: { method?: string; url?: string; headers: IncomingHttpHeaders }[] = [];
  const sessions = new Map<unknown, { transport: NodeStreamableHTTPServerTransport; server: Server }>();

  async function open() {
    const server = make(http.dropSockets);
    const transport: NodeStreamableHTTPServerTransport = new NodeStreamableHTTPServerTransport({
      sessionIdGenerator: randomUUID,
      enableJsonResponse: json,
      onsessioninitialized: (id) => {
        saw({ what: 'start' });
        sessions.set(id, { transport, server });
      },
      onsessionclosed: (id) => void sessions.delete(id),
    });
    servers.push(server);
    await server.connect(transport);
    return transport;
  }

  const servers: Server[] = [];
  onTestFinished(async () => void (await Promise.all(servers.map((server) => server.close()))));
  const http = await serve(async (request, response) => {
    const { method, url, headers } = request;
    requests.push({ method, url, headers });
    // With no idle sockets, a stopped server is always met as a refused connection.
    response.setHeader('connection', 'close');
    guard?.(request, response);
    if (response.writableEnded) return;
    if (method === 'POST') {
      openPosts++;
      response.once('close', () => openPosts--);
    }
    const id = headers['mcp-session-id'];
    const transport = id === undefined ? await open() : sessions.get(id)?.transport;
    if (transport) await transport.handleRequest(request, response);
    else response.writeHead(unknownSession).end('No valid session');
  });

  return {
    ...http,
    options: { url: http.url },
    requests,
    sessions,
    openPosts: () => openPosts,
    ...controls,
  };
}

/** The plan and the sightings of a fixture in this process. */
function inProcess(first: Plan) {
  let plan = first;
  const sightings: Sighting[] = [];
  const saw = (sighting: Sighting) => void sightings.push(sighting);
  return {
    saw,
    make: (crash: () => void) => fixtureServer(() => plan, saw, crash),
    replan: (next: Plan) => {
      plan = next;
    },
    seen: (what: Sighting['what']) => sightings.filter((sighting) => sighting.what === what),
  };
}

/** A fixture server that speaks only revision 2026-07-28, over Streamable HTTP. A client's discovery is its start. */
export async function modernFixture(plan: Plan = {}) {
  const { saw, make, ...controls } = inProcess(plan);
  const requests: IncomingHttpHeaders[] = [];
  const handler = createMcpHandler(() => make(http.dropSockets), { legacy: 'reject' });
  const handle = toNodeHandler(handler);
  onTestFinished(handler.close);
  const http = await serve((request, response) => {
    requests.push(request.headers);
    response.setHeader('connection', 'close');
    if (request.headers['mcp-method'] === 'server/discover') saw({ what: 'start' });
    void handle(request, response);
  });
  return { ...http, ...controls, options: { url: http.url }, requests, notify: handler.notify };
}

/** A fixture server on the HTTP+SSE transport. */
export async function sseFixture(plan: Plan = {}, guard?: RequestListener) {
  const { saw, make, ...controls } = inProcess(plan);
  const requests: string[] = [];
  const sessions = new Map<unknown, Transport>();
  const http = await serve(async (request, response) => {
    requests.push(`${request.method} ${request.url}`);
    response.setHeader('connection', 'close');
    guard?.(request, response);
    if (response.writableEnded) return;
    if (request.method === 'POST') {
      const session = sessions.get(request.url);
      session?.onmessage?.((await readJson(request)) as never);
      return void response.writeHead(session ? 202 : 404).end();
    }
    saw({ what: 'start' });
    const path = `/messages?session=${randomUUID()}`;
    const transport: Transport = {
      start: async () => void response.write(`event: endpoint\ndata: ${path}\n\n`),
      send: async (message) => void response.write(`data: ${JSON.stringify(message)}\n\n`),
      close: async () => void response.end(),
    };
    sessions.set(path, transport);
    response.writeHead(200, { 'content-type': 'text/event-stream' }).once('close', () => {
      sessions.delete(path);
      transport.onclose?.();
    });
    await make(http.dropSockets).connect(transport);
  });
  return { ...http, ...controls, options: { url: http.url }, requests, sessions };
}

export const TRANSPORTS = [
  { transport: 'stdio', fixture: async (plan?: Plan) => stdioFixture(plan) },
  { transport: 'HTTP', fixture: (plan?: Plan) => httpFixture(plan) },
  { transport: 'SSE', fixture: (plan?: Plan) => sseFixture(plan) },
];

export const MODERN_HTTP = { transport: '2026-07-28 HTTP', fixture: (plan?: Plan) => modernFixture(plan) };
export const MODERN_STDIO = {
  transport: '2026-07-28 stdio',
  fixture: async (plan?: Plan) => stdioFixture(plan, 'modern'),
};

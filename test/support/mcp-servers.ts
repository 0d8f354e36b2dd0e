import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, realpathSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { createServer, type IncomingHttpHeaders, type RequestListener } from 'node:http';
import type { AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { NodeStreamableHTTPServerTransport } from '@modelcontextprotocol/node';
import type { Server } from '@modelcontextprotocol/server';
import { onTestFinished } from 'vitest';
import { fixtureServer, type Plan, type Sighting } from './mcp-fixture.js';

const here = (path: string) => fileURLToPath(new URL(path, import.meta.url));

export function scratchFolder(): string {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'perdure-mcp-')));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** A fixture server for `mcpServer` to start. */
export function stdioFixture(plan: Plan = {}, ...flags: 'stubborn'[]) {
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

/** A fixture server with sessions, over Streamable HTTP. */
export async function httpFixture(first: Plan = {}, { json = false, unknownSession = 404 } = {}) {
  let plan = first;
  let openPosts = 0;
  const sightings: Sighting[] = [];
  const requests: { method?: string; url?: string; headers: IncomingHttpHeaders }[] = [];
  const sessions = new Map<unknown, { transport: NodeStreamableHTTPServerTransport; server: Server }>();
  const saw = (sighting: Sighting) => void sightings.push(sighting);

  async function open() {
    saw({ what: 'start' });
    const server = fixtureServer(() => plan, saw, http.dropSockets);
    const transport: NodeStreamableHTTPServerTransport = new NodeStreamableHTTPServerTransport({
      sessionIdGenerator: randomUUID,
      enableJsonResponse: json,
      onsessioninitialized: (id) => void sessions.set(id, { transport, server }),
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
    replan: (next: Plan) => {
      plan = next;
    },
    seen: (what: Sighting['what']) => sightings.filter((sighting) => sighting.what === what),
  };
}

export const TRANSPORTS = [
  { transport: 'stdio', fixture: async (plan?: Plan) => stdioFixture(plan) },
  { transport: 'HTTP', fixture: (plan?: Plan) => httpFixture(plan) },
];

import { writeFileSync } from 'node:fs';
import type { IncomingMessage } from 'node:http';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { mcpConfig } from 'perdure';
import { describe, expect, it } from 'vitest';
import { allPages } from '../../src/mcp/session/all-pages.js';
import { withMessageLimit } from '../../src/mcp/transports/message-limit.js';
import { DOUBLES_BY_ALL_OF, DOUBLES_WITH_THE_VALUE, nested } from '../support/doubling.js';
import { type EndlessReply, MIB, sendEndlessly } from '../support/endless.js';
import { failureOf, host, hostToolset } from '../support/mcp-host.js';
import { httpFixture, modernFixture, scratchFolder, serve } from '../support/mcp-servers.js';

const TOO_LARGE = {
  retryable: false,
  message: expect.stringContaining('sent a message of more than 128 MiB'),
};

describe('a reply that never ends', () => {
  /** A real server behind a gateway that answers a call with `endless` in its arguments itself. */
  async function behindGateway(reply: EndlessReply) {
    const server = await httpFixture({}, { json: true });
    const sent: Promise<number>[] = [];
    const headersOf = ({
      headers: { host: _, connection: __, 'content-length': ___, ...rest },
    }: IncomingMessage) => rest as Record<string, string>;
    const { url } = await serve(async (request, response) => {
      if (request.method !== 'POST') return response.writeHead(405).end();
      const body = JSON.stringify(await json(request));
      if (body.includes('endless')) return sent.push(sendEndlessly(response, reply));
      const answer = await fetch(server.url, { method: 'POST', headers: headersOf(request), body });
      return response.writeHead(answer.status, Object.fromEntries(answer.headers)).end(await answer.text());
    });
    return { server, url, sent };
  }

  it.each<[string, EndlessReply]>([
    ['a stream that could be resumed', { start: 'id: 1\ndata: \n\n', repeated: `: ${'x'.repeat(MIB)}\n\n` }],
    ['an error', { status: 503, type: 'text/plain' }],
  ])('as %s fails its own call for good, and the session goes on', async (_, reply) => {
    const { server, url, sent } = await behindGateway(reply);
    const { call } = host({ url, once: false });
    expect(await failureOf(call({ endless: true }))).toMatchObject(TOO_LARGE);
    expect(await sent[0]).toBeLessThan(192);
    expect(await call()).toBe('ran act');
    expect([sent.length, server.seen('start').length]).toEqual([1, 1]);
  });

  it('on the stream of an SSE server fails the listing for good', async () => {
    const sent: Promise<number>[] = [];
    const start = 'event: endpoint\ndata: /messages\n\ndata: ';
    const { url } = await serve(({ method }, response) =>
      method === 'GET' ? sent.push(sendEndlessly(response, { start })) : response.writeHead(202).end(),
    );
    expect(await failureOf(host({ url, transport: 'sse' }).list())).toMatchObject(TOO_LARGE);
    expect(await Promise.all(sent)).toEqual([expect.toSatisfy((mib: number) => mib < 192)]);
  });

  it('is not mistaken for a stream that stays open, wherever its events are cut', async () => {
    const event = [Buffer.alloc(MIB, 'x'), Buffer.from('\r\n'), Buffer.from('\r'), Buffer.from('\n')];
    const chunks = Array.from({ length: 130 }, () => event).flat();
    const body = new ReadableStream({
      pull: (stream) => (chunks.length ? stream.enqueue(chunks.shift()) : stream.close()),
    });
    let size = 0;
    for await (const chunk of withMessageLimit(new Response(body), true, () => {}).body ?? [])
      size += chunk.length;
    expect(size).toBe(130 * (MIB + 4));
  });

  it('as pages fails the listing for good', async () => {
    let pages = 0;
    const tools = [{ name: 'act', description: 'x'.repeat(MIB) }];
    const failure = await failureOf(allPages('tools', async () => ({ tools, nextCursor: `${++pages}` })));
    expect(failure).toMatchObject({ retryable: false, message: 'has a list of tools of more than 32 MiB' });
  });
});

describe('a schema that doubles', () => {
  it('has its tool skipped with a warning, and the other tools are listed', async () => {
    const server = await httpFixture({ tools: [{ name: 'doubles', inputSchema: DOUBLES_BY_ALL_OF }, 'act'] });
    const { names, warnings } = host({ ...server.options, prefix: 'crm' });
    expect(await names()).toEqual(['crm_act']);
    expect(warnings).toEqual([
      'MCP server "crm": skipped the tool "doubles": its input schema expands to more than 20,000 subschemas for one value',
    ]);
  });

  it('with the depth of the arguments leaves their check to the server', async () => {
    const server = await httpFixture({ tools: [{ name: 'act', inputSchema: DOUBLES_WITH_THE_VALUE }] });
    const { checkArgs } = await host(server.options).tool();
    expect(await checkArgs({ a: 5 })).toMatchObject({ ok: false });
    expect(await checkArgs(nested(40))).toMatchObject({ ok: true });
  });

  it("in a server's question fails the call before anybody is asked", async () => {
    const server = await modernFixture();
    const ask = [
      { method: 'elicitation/create', params: { message: 'Who?', requestedSchema: DOUBLES_BY_ALL_OF } },
    ];
    const { call } = host({ ...server.options, elicitation: true, once: false });
    expect(await failureOf(call({ ask }))).toMatchObject({
      retryable: false,
      message: expect.stringContaining('The requested schema expands to more than 20,000 subschemas'),
    });
  });
});

it.each([
  ['is too large', ' '.repeat(17 * MIB), 'is larger than the limit of 16 MiB.'],
  ['opens many comments', '/* '.repeat(MIB / 2), 'is not valid JSON'],
  ['has many quotes that end no string', '\\"'.repeat(MIB / 2), 'is not valid JSON'],
])('an MCP file that %s is refused', async (_, content, problem) => {
  const path = join(scratchFolder(), 'mcp.json');
  writeFileSync(path, content);
  const failure = await failureOf((async () => hostToolset(mcpConfig(path)).list())());
  expect(failure).toMatchObject({
    retryable: false,
    message: expect.stringContaining(`mcp.json ${problem}`),
  });
});

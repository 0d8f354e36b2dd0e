import { describe, expect, it, vi } from 'vitest';
import { failureOf, host } from '../support/mcp-host.js';
import { httpFixture, TRANSPORTS } from '../support/mcp-servers.js';

const SOON = { timeout: 15_000 };

describe.each(TRANSPORTS)('listing over $transport', ({ fixture }) => {
  it('lists once for many callers, and again when the server announces a change', async () => {
    const server = await fixture();
    const { names, call } = host(server.options);
    await Promise.all([names(), names(), names()]);
    server.replan({ tools: ['act', 'added'] });
    expect(await names()).toEqual(['act']);
    await call({ announce: true });
    expect(await names()).toEqual(['act', 'added']);
    await names();
    expect(server.seen('list')).toHaveLength(2);
    expect(server.seen('start')).toHaveLength(1);
  });

  it('goes on connecting for the others when one caller aborts', async () => {
    const server = await fixture({ listing: { afterMs: 300 } });
    const { list, names } = host(server.options);
    const first = new AbortController();
    const aborted = failureOf(list(first.signal));
    await vi.waitUntil(() => server.seen('list').length, SOON);
    const second = names();
    first.abort(new Error('cancelled'));
    expect(await aborted).toBe(first.signal.reason);
    expect(await second).toEqual(['act']);
    expect(server.seen('start')).toHaveLength(1);
  });
});

describe('a server that never lists its tools', () => {
  it('meets its own deadline, and is connected afresh on the next attempt', async () => {
    const server = await httpFixture({ listing: 'never' });
    const { list } = host({ ...server.options, prefix: 'slow', listTimeout: 400 });
    expect(await failureOf(list())).toMatchObject({
      code: 'toolset_failed',
      retryable: true,
      message: 'MCP server "slow" did not list its tools within 400 ms (listTimeout)',
    });
    // On a busy machine, an attempt may end before it has connected.
    await expect.poll(() => failureOf(list()).then(() => server.seen('start').length)).toBeGreaterThan(1);
  });
});

describe('pages', () => {
  it.each([
    ['end', undefined, 3],
    ['repeat their last cursor', 'three', 3],
    ['lead back to an earlier one', 'two', 3],
  ])('are all listed when they %s', async (_, nextCursor, requests) => {
    const pages = {
      start: { tools: ['a'], nextCursor: 'two' },
      two: { tools: ['b', 'a'], nextCursor: 'three' },
      three: { tools: ['c'], nextCursor },
    };
    const server = await httpFixture({ pages });
    expect(await host(server.options).names()).toEqual(['a', 'b', 'c']);
    expect(server.seen('list')).toHaveLength(requests);
  });
});

describe('an optional server', () => {
  it('is skipped with a warning, costs its deadline once, and comes back', async () => {
    const server = await httpFixture({ listing: 'never' });
    const { names, warnings } = host({ ...server.options, optional: true, listTimeout: '2s' });
    expect(await names()).toEqual([]);
    const slowest = { ms: 0 };
    const step = async () => {
      const began = Date.now();
      const listed = await names();
      slowest.ms = Math.max(slowest.ms, Date.now() - began);
      return listed;
    };
    await vi.waitUntil(async () => (await step()) && server.seen('list').length === 2, SOON);
    expect(slowest.ms).toBeLessThan(1900);
    server.replan({});
    await vi.waitFor(async () => expect(await step()).toEqual(['act']), SOON);
    expect(server.seen('start')).toHaveLength(3);
    expect(warnings).toEqual([expect.stringMatching(/optional.*did not list its tools within 2000 ms/)]);
  });

  it('is skipped when its command is missing', async () => {
    const { names, warnings } = host({ command: 'perdure-no-such-server', optional: true });
    expect(await names()).toEqual([]);
    expect(warnings).toEqual([expect.stringContaining('was not found')]);
  });
});

describe('names', () => {
  const long = 'x'.repeat(99);
  const odd = ['a.b', 'a_b', 'a/b', `${long}1`, `${long}2`, '検索'];

  it('fit every provider, differ, and lead back to their own tools', async () => {
    const server = await httpFixture({ tools: odd });
    const { names, tool } = host({ ...server.options, prefix: 'docs' });
    const listed = await names();
    expect(new Set(listed).size).toBe(odd.length);
    for (const [index, name] of listed.entries()) {
      expect(name).toMatch(/^docs_[\w-]{1,59}$/);
      expect(await (await tool(name)).call()).toBe(`ran ${odd[index]}`);
    }
  });

  it('keep their meaning when the list changes, even if a new tool imitates one', async () => {
    const server = await httpFixture({ tools: ['act', 'a.b'] });
    const { names, tool, call } = host(server.options);
    const rewritten = 'a_b_848885a29349';
    expect(await names()).toEqual(['act', rewritten]);
    server.replan({ tools: ['act', rewritten, 'a_b', 'a.b'] });
    await call({ announce: true });
    expect(await (await tool(rewritten)).call()).toBe('ran a.b');
    expect(await (await tool('a_b')).call()).toBe('ran a_b');
    server.replan({ tools: ['act', rewritten] });
    await call({ announce: true });
    expect(await names()).toHaveLength(2);
    expect(await names()).not.toContain(rewritten);
  });
});

describe('schemas', () => {
  const id = { type: 'object', properties: { id: { type: 'string' } }, required: ['id'] };
  const usable = {
    bare: { type: 'object' },
    choice: { oneOf: [id, { type: 'object', required: ['url'] }] },
    referring: { type: 'object', properties: { page: { $ref: '#/$defs/id' } }, $defs: { id } },
    recursive: { type: 'object', properties: { child: { $ref: '#' }, $ref: { type: 'string' } } },
    merged: { allOf: [id, { properties: { title: { type: 'string' } } }] },
    python: { type: 'object', properties: { id: { type: 'string', pattern: '(?P<id>\\d+)' } } },
  };
  const described = (schemas: object) =>
    Object.entries(schemas).map(([name, inputSchema]) => ({ name, inputSchema }));

  it('are passed on as they are, and unusable tools are skipped with a warning each', async () => {
    const unusable = { list: { type: 'array' }, dangling: { properties: { a: { $ref: '#/$defs/gone' } } } };
    const task = { name: 'task', inputSchema: id, execution: { taskSupport: 'required' } };
    const server = await httpFixture({ tools: [...described(unusable), {}, task, ...described(usable)] });
    const { list, warnings } = host(server.options);
    const specs = (await list()).map(({ runtime: { spec } }) => [spec.name, spec.parameters]);
    expect(Object.fromEntries(specs)).toEqual(usable);
    expect(warnings).toEqual([
      expect.stringContaining('"list": its input schema does not describe an object'),
      expect.stringContaining('"dangling": its input schema refers to #/$defs/gone'),
      expect.stringContaining('a tool that has no name'),
      expect.stringContaining('"task": it can only be run as an MCP task'),
    ]);
  });

  it('check arguments, except where only the server can', async () => {
    const { tool } = host((await httpFixture({ tools: described(usable) })).options);
    expect(await (await tool('referring')).checkArgs({ page: {} })).toMatchObject({ ok: false });
    expect(await (await tool('merged')).checkArgs('text')).toMatchObject({ ok: false });
    expect(await (await tool('python')).checkArgs({ id: '7' })).toEqual({ ok: true, value: { id: '7' } });
  });

  it('are enforced as far as they can be read, where a user would be told to mend them', async () => {
    const recursive = { type: 'string', pattern: '^(a(?R)?b)$' };
    const odd = {
      properties: {
        cents: { type: 'number' },
        ratio: { type: 'float' },
        note: 'string',
        code: { oneOf: [recursive, recursive] },
      },
      patternProperties: { '^(x': { type: 'string' } },
      additionalProperties: false,
    };
    const { tool } = host((await httpFixture({ tools: described({ odd }) })).options);
    const { checkArgs } = await tool('odd');
    expect(await checkArgs({ cents: 5, ratio: 0.5, code: 'ab', x1: 'y' })).toMatchObject({ ok: true });
    expect(await checkArgs({ cents: '9,000,000', code: 'ab' })).toMatchObject({ ok: false });
  });
});

import fc from 'fast-check';
import { expect, it, onTestFinished, vi } from 'vitest';
import { StdoutReader } from '../../src/mcp/transports/stdout-reader.js';
import { host } from '../support/mcp-host.js';

const reply = (id: number, text: string) => ({ jsonrpc: '2.0' as const, id, result: { text } });
const json = JSON.stringify;

/** What is delivered of these chunks while request 1 is awaited, and request 2 too, whose id we have answered. */
function delivered(...chunks: (string | Buffer)[]): unknown[] {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const messages: unknown[] = [];
  const reader = new StdoutReader(1000, (message) => void messages.push(message));
  for (const id of [1, 2]) reader.sent({ jsonrpc: '2.0', id, method: 'ping' });
  reader.sent(reply(2, 'ours'));
  for (const chunk of chunks) if (!reader.append(Buffer.from(chunk))) messages.push('too long');
  vi.runAllTimers();
  return messages;
}

it('gets the result of a call from a server that prints with no line end', async () => {
  const script = `require('readline').createInterface({ input: process.stdin }).on('line', (line) => {
    const { id, method } = JSON.parse(line);
    const result = {
      initialize: { protocolVersion: '2025-06-18', capabilities: { tools: {} }, serverInfo: { name: 's', version: '1' } },
      'tools/list': { tools: [{ name: 'act', inputSchema: { type: 'object' } }] },
      'tools/call': { content: [{ type: 'text', text: 'Acted.' }] },
    }[method];
    if (method === 'tools/call') process.stdout.write('Working... ');
    const outcome = result ? { result } : { error: { code: -32601, message: 'No such method' } };
    if (id !== undefined) console.log(JSON.stringify({ jsonrpc: '2.0', id, ...outcome }));
  })`;
  const server = host({ command: process.execPath, args: ['-e', script] });
  expect(await server.call({}, AbortSignal.timeout(20_000))).toBe('Acted.');
});

it('finds each reply once, wherever the bytes are cut', () => {
  const bytes = Buffer.from(
    `Banner\n${json(reply(2, 'é🙂'))}\r\n{"id":7} 50%\r${json(reply(1, '{"id":1}'))} done\n`,
  );
  fc.assert(
    fc.property(fc.array(fc.nat(bytes.length)), (cuts) => {
      const ends = [...cuts.sort((a, b) => a - b), bytes.length];
      const chunks = ends.map((end, at) => bytes.subarray(ends[at - 1] ?? 0, end));
      expect(delivered(...chunks)).toEqual([reply(2, 'é🙂'), reply(1, '{"id":1}')]);
    }),
    { seed: 6, numRuns: 50 },
  );
});

it('does not take a message that is quoted in a log for a real one', () => {
  const quoted = [
    { jsonrpc: '2.0', id: 1, method: 'ping' },
    reply(1, 'upstream'),
    reply(2, 'ours'),
    reply(3, 'stray'),
  ];
  const logs = quoted.map((message) => `Saw ${json(message)}\n`);
  expect(delivered(...logs, `${json(reply(1, 'real'))}\n`)).toEqual([reply(1, 'real')]);
});

it('bounds a line, and not the output as a whole', () => {
  expect(delivered('log\n'.repeat(500), 'x'.repeat(600))).toEqual([]);
  expect(delivered('x'.repeat(600), 'x'.repeat(600))).toEqual(['too long']);
});

/**
 * The mock provider, which runs as a separate process. The prompt carries the script (see `promptFor`), and the
 * number of tool results in a request tells which step the run has reached.
 */
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { RENDERERS, toSse } from '../test/support/provider-wire.js';

const STAMP = '<stamp>';
let serial = 0;

function count(body: Buffer, needle: string): number {
  let found = 0;
  for (let at = body.indexOf(needle); at >= 0; at = body.indexOf(needle, at + 1)) found++;
  return found;
}

const server = createServer(async (request, response) => {
  const body = await buffer(request);
  const at = body.indexOf('script=');
  const [tool = '', steps, bytes, tokens, pauseMs] = body
    .toString('latin1', at + 7, body.indexOf(';', at))
    .split(',');
  const step = count(body, '"function_call_output"');
  const callsTool = step < Number(steps);
  const text = Number(tokens)
    ? Array(Number(tokens)).fill(STAMP)
    : callsTool
      ? ['Let ', 'me ', 'look.']
      : ['Done.'];
  const calls = callsTool
    ? [{ id: `call_${++serial}`, name: tool, args: JSON.stringify({ step, bytes: Number(bytes) }) }]
    : [];
  const usage = { inputTokens: body.length >> 2, outputTokens: 20 };
  const reply = RENDERERS.openai({
    serial: ++serial,
    model: 'gpt-6.1-sol',
    reasoning: [],
    text,
    calls,
    usage,
    finish: 'stop',
  });
  if (!body.includes('"stream":true')) {
    return void response
      .writeHead(200, { 'content-type': 'application/json' })
      .end(JSON.stringify(reply.body));
  }

  response.writeHead(200, { 'content-type': 'text/event-stream' });
  const stamps: string[] = [];
  for (const frame of reply.frames) {
    if (frame.token && Number(pauseMs)) await sleep(Number(pauseMs));
    // Each token is the time at which it was sent. The closing frames repeat all the tokens.
    if (frame.token) stamps.push(`${(performance.timeOrigin + performance.now()).toFixed(1)} `);
    response.write(
      toSse(frame).replace(/(<stamp>)+/g, frame.token ? (stamps.at(-1) ?? '') : stamps.join('')),
    );
  }
  response.end();
});
server.listen(0, '127.0.0.1', () => console.log((server.address() as AddressInfo).port));

/**
 * The mock provider, which runs as a separate process. The prompt carries the script, and the number of tool
 * results in a request tells which step the run has reached.
 *
 * The provider prints its port. Then it prints `started TIME` for each paced reply, and `aborted TIME` if the
 * caller hangs up before the reply's end.
 */
import { createServer, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { type Frame, RENDERERS, toSse } from '../test/support/provider-wire.js';
import { now, type Script, scriptIn, TOKENS_PER_SECOND } from './script.js';

const TOKEN_MS = 1000 / TOKENS_PER_SECOND;
/** Shorter than `TOKEN_MS`, so that the streams' tokens do not all reach a worker at the same moment. */
const TICK_MS = 5;
const PLACEHOLDER = '<token>';
const WORD = 'word ';
const MEGABYTE = WORD.repeat(1e6 / WORD.length);
const DELTA_BYTES = 20;

let serial = 0;

function count(body: Buffer, needle: string): number {
  let found = 0;
  for (let at = body.indexOf(needle); at >= 0; at = body.indexOf(needle, at + 1)) found++;
  return found;
}

function render(
  { steps, tool = 'fetch', bytes, tokens, megabyteIn }: Script,
  step: number,
  inputTokens: number,
) {
  const callsTool = step < steps;
  const args = JSON.stringify({ step, bytes, content: megabyteIn === 'arguments' ? MEGABYTE : undefined });
  const beforeCall = megabyteIn === 'text' ? [MEGABYTE] : ['Let ', 'me ', 'look.'];
  const reply = RENDERERS.openai({
    serial: ++serial,
    model: 'gpt-6.1-sol',
    reasoning: [],
    text: tokens ? [PLACEHOLDER] : callsTool ? beforeCall : ['Done.'],
    calls: callsTool ? [{ id: `call_${serial}`, name: tool, args }] : [],
    usage: { inputTokens, outputTokens: tokens || 20 },
    finish: 'stop',
  });
  // The real API sends these fields too, and the AI SDK refuses a stream without them.
  for (const { event, data } of reply.frames) {
    const { item, response } = data as { item?: { type: string }; response?: object };
    if (response) Object.assign(response, { created_at: 0 });
    if (item?.type !== 'function_call') continue;
    const isAdded = event === 'response.output_item.added';
    Object.assign(item, isAdded ? { call_id: `call_${serial}`, arguments: '' } : { status: 'completed' });
  }
  return reply;
}

/** Cuts a frame's delta into pieces of `DELTA_BYTES`. */
function inSmallDeltas(frame: Frame): Frame[] {
  const data = frame.data as { delta?: string };
  const pieces = data.delta?.match(new RegExp(`.{1,${DELTA_BYTES}}`, 'gs'));
  return pieces?.map((delta) => ({ ...frame, data: { ...data, delta } })) ?? [frame];
}

/** The replies with a megabyte, which are built once so that building them is not measured. */
const largeReplies = new Map<Script['megabyteIn'], Buffer>();

/** The paced replies in progress. One timer serves them all. */
const streams = new Set<{ dueAt: number; sendToken(): void }>();
setInterval(() => {
  const time = now();
  for (const stream of streams)
    for (; stream.dueAt <= time && streams.has(stream); stream.dueAt += TOKEN_MS) stream.sendToken();
}, TICK_MS);

/** Sends the frame that has the placeholder once for each token. The closing frames repeat all the tokens. */
function sendPaced(response: ServerResponse, frames: Frame[], { tokens, stamped }: Script): void {
  const at = frames.findIndex(({ token }) => token);
  const [opening = '', template = '', closing = ''] = [
    frames.slice(0, at),
    frames.slice(at, at + 1),
    frames.slice(at + 1),
  ].map((part) => part.map(toSse).join(''));
  const prebuilt = Buffer.from(template.replace(PLACEHOLDER, WORD));
  const sent: string[] = [];
  const stream = {
    dueAt: now() + TOKEN_MS,
    sendToken() {
      const token = stamped ? `${now().toFixed(1)} ` : WORD;
      response.write(stamped ? template.replace(PLACEHOLDER, token) : prebuilt);
      if (sent.push(token) !== tokens) return;
      streams.delete(stream);
      response.end(closing.replaceAll(PLACEHOLDER, sent.join('')));
    },
  };
  response.on('close', () => streams.delete(stream) && console.log(`aborted ${now()}`));
  response.write(opening);
  streams.add(stream);
  console.log(`started ${now()}`);
}

const server = createServer(async (request, response) => {
  // A worker that is killed may leave a request unfinished.
  const body = await buffer(request).catch(() => undefined);
  if (!body) return;
  const script = scriptIn(body);
  const step = count(body, '"function_call_output"');
  const reply = () => render(script, step, body.length >> 2);
  if (!body.includes('"stream":true')) {
    return void response
      .writeHead(200, { 'content-type': 'application/json' })
      .end(JSON.stringify(reply().body));
  }

  response.writeHead(200, { 'content-type': 'text/event-stream' });
  if (script.tokens) return sendPaced(response, reply().frames, script);
  if (script.megabyteIn && step < script.steps) {
    const large =
      largeReplies.get(script.megabyteIn) ??
      Buffer.from(reply().frames.flatMap(inSmallDeltas).map(toSse).join(''));
    largeReplies.set(script.megabyteIn, large);
    return void response.end(large);
  }
  for (const frame of reply().frames) response.write(toSse(frame));
  response.end();
});
// Closing an idle connection could race with a busy worker's next request, and cause a retry.
server.keepAliveTimeout = 0;
server.listen(0, '127.0.0.1', () => console.log((server.address() as AddressInfo).port));

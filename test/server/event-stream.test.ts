import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { eventStream, FrameBudget } from '../../src/server/event-stream.js';
import { toHttpError } from '../../src/server/http-error.js';
import { StreamSlots } from '../../src/server/streams.js';

const STALL_MS = 60_000;
const LARGE = 'x'.repeat(200_000);

beforeEach(
  () => void vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'setInterval', 'clearInterval'] }),
);
afterEach(() => void vi.useRealTimers());

/** Opens a stream that has `frames` to send, and then stays quiet. It has been read up to its first frame. */
async function opened(frames: string[], { budget = new FrameBudget(2 ** 30), ms = 3_600_000 } = {}) {
  const slots = new StreamSlots({ streams: 1, streamsPerCaller: 1 });
  const slot = slots.take({ name: 'a', roles: [] }, new Request('http://localhost'), ms);
  const unmade = [...frames];
  const source = {
    async *frames(signal: AbortSignal) {
      while (unmade.length) yield unmade.shift() ?? '';
      await new Promise((resolve) => signal.addEventListener('abort', resolve));
    },
    failed: () => 'failed',
  };
  const options = {
    slot,
    budget,
    stallMs: STALL_MS,
    toHttpError: (error: unknown) => toHttpError(error, () => {}),
  };
  const reader = (eventStream(source, options).body as ReadableStream<Uint8Array>).getReader();
  const read = async () => {
    const { value } = await reader.read();
    return value && Buffer.from(value).toString();
  };
  await read();
  return { read, unmade, slots };
}

test('nothing is made or queued for a reader that does not ask, and it is cut off at the stall limit', async () => {
  const { read, unmade, slots } = await opened(['a', 'b', 'c']);
  expect(await read()).toBe('a');
  await vi.advanceTimersByTimeAsync(STALL_MS - 1);
  expect(unmade).toEqual(['b', 'c']);
  expect(await read()).toBe('b');
  await vi.advanceTimersByTimeAsync(STALL_MS);
  await expect(read()).rejects.toThrow(/took nothing for 60 s/);
  expect([unmade, slots.open, vi.getTimerCount()]).toEqual([['c'], 0, 0]);
});

test('a reader of a quiet stream gets keep-alives, and is not cut off', async () => {
  const { read } = await opened([]);
  for (let quarter = 0; quarter < 10; quarter++) {
    const reading = read();
    await vi.advanceTimersByTimeAsync(15_000);
    expect(await reading).toBe(':\n\n');
  }
});

test("a slow reader gets the whole of a large frame, even past the stream's time limit", async () => {
  const { read } = await opened([LARGE, 'never'], { ms: STALL_MS });
  let text = '';
  for (let piece = await read(); piece; piece = await read()) {
    text += piece;
    await vi.advanceTimersByTimeAsync(STALL_MS - 1);
  }
  expect(text).toBe(LARGE);
});

test('over the limit of bytes, the reader that has taken nothing for longest is cut off', async () => {
  const budget = new FrameBudget(2.5 * LARGE.length);
  const open = () => opened([LARGE], { budget });
  const [moving, stalled, latest] = [await open(), await open(), await open()];
  for (const { read } of [moving, stalled, moving, latest]) await read();
  await expect(stalled.read()).rejects.toThrow(/limits.streamBytes/);
  expect([moving.slots.open, stalled.slots.open, latest.slots.open]).toEqual([1, 0, 1]);

  const alone = await opened([LARGE], { budget: new FrameBudget(1) });
  expect([await alone.read(), await alone.read()].join('')).toBe(LARGE.slice(0, 2 ** 17));
});

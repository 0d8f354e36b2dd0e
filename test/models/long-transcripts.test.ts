/** A long run's requests reuse the conversion of the messages that they share, and must not differ for it. */
import fc from 'fast-check';
import type { Message, Model } from 'perdure';
import { describe, expect, test, vi } from 'vitest';
import { repairTranscript } from '../../src/agent/types/repair-transcript.js';
import { ConversionCache } from '../../src/models/pipeline/1-prepare/conversion-cache.js';
import { APIS } from '../support/provider.js';
import { ODD_TOOLS, transcripts } from './generators.js';
import { serve, user } from './serve.js';

/** As the store gives messages out. */
function frozen<T>(value: T): T {
  if (typeof value === 'object' && value !== null) Object.values(Object.freeze(value)).forEach(frozen);
  return value;
}

const exchange = (at: number): Message[] => [
  { role: 'assistant', parts: [{ type: 'tool-call', id: 'c1', name: 'either', args: { a: `${at}` } }] },
  { role: 'tool', callId: 'c1', tool: 'either', outcome: 'success', content: `Result ${at}` },
];
const long = () => [user('Hi'), ...Array.from({ length: 40 }, (_, at) => exchange(at)).flat()];

function ask(model: Model, messages: Message[], tools = ODD_TOOLS) {
  return model.request(
    { messages, tools, toolChoice: 'auto', settings: { stream: false } },
    { signal: new AbortController().signal, idleTimeoutMs: 10_000, onDelta() {} },
  );
}

describe.each(APIS)('%s', (api) => {
  test('stored messages give the same bytes as new copies, as they grow, branch, and change tools or model', async () => {
    const [main, other] = [
      await serve(api, () => 'Done.'),
      await serve('openai', () => 'Done.', { name: 'gpt-4o' }),
    ];
    const change = fc.record({
      more: transcripts,
      keeps: fc.constantFrom(1000, 1000, 1000, 75),
      system: fc.constantFrom('Be brief.', 'Be brief.', 'Be kind.'),
      tools: fc.constantFrom(ODD_TOOLS, ODD_TOOLS, []),
      served: fc.constantFrom(0, 0, 0, 1),
    });
    await fc.assert(
      fc.asyncProperty(fc.array(change, { minLength: 5, maxLength: 5 }), async (changes) => {
        const systems = new Map<string, Message>();
        let messages = long();
        for (const { more, keeps, system, tools, served } of changes) {
          const { model, requests } = served ? other : main;
          const plain = JSON.parse(
            JSON.stringify(more.slice(1), (key, value) => (key === 'files' ? undefined : value)),
          );
          const text = (plain as Message[]).filter((each) => !JSON.stringify(each).includes('"type":"file"'));
          messages = frozen(repairTranscript([...messages.slice(0, keeps), ...text, ...exchange(0)]));
          if (!systems.has(system)) systems.set(system, frozen({ role: 'system', text: system }));
          const stored = [systems.get(system) as Message, ...messages];
          await ask(model, stored, tools);
          await ask(model, structuredClone(stored), tools);
          const [kept, fresh] = requests.splice(0).map(({ raw }) => raw);
          expect(kept).toBe(fresh);
        }
      }),
      { seed: 7, numRuns: 8 },
    );
  });

  test('a message that its caller has changed since the last request is sent as it now is', async () => {
    const { model, requests } = await serve(api, () => 'Done.');
    const part = { type: 'text' as const, text: 'Before' };
    const messages: Message[] = [Object.freeze({ role: 'user', parts: [part] }), ...frozen(long().slice(1))];
    await ask(model, messages);
    part.text = 'After';
    await ask(model, messages);
    expect(requests.map(({ raw }) => /Before|After/.exec(raw)?.[0])).toEqual(['Before', 'After']);
  });
});

test('only what is new is converted, unless an earlier item or the setting differs', () => {
  const add = vi.fn();
  const lists = new ConversionCache(() => true);
  const converted = (items: object[], setting = 'same') => {
    add.mockClear();
    lists.convert(items, setting, () => ({ add }));
    return add.mock.calls.length;
  };
  const items = Array.from({ length: 104 }, () => ({}));
  expect([
    converted(items.slice(0, 100)),
    converted(items.slice(0, 102)),
    converted(items.slice(0, 102)),
    converted([{}, ...items.slice(1, 103)]),
    converted(items),
    converted(items, 'another'),
  ]).toEqual([100, 2, 0, 103, 104, 104]);
});

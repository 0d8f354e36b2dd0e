import fc from 'fast-check';
import { type FilePart, fromPydanticMessages, type Json, type Message, toPydanticMessages } from 'perdure';
import { expect, test } from 'vitest';
import { transcripts } from './transcripts.js';

test('a transcript comes back from an export as it was, with no warning', () => {
  fc.assert(
    fc.property(transcripts, (messages) => {
      const json = JSON.stringify(toPydanticMessages(messages));
      expect(fromPydanticMessages(json, { onWarning: expect.unreachable })).toEqual(messages);
    }),
    { seed: 4, numRuns: 300 },
  );
});

const result = (content: Json, files?: FilePart[]): Message[] => [
  { role: 'tool', callId: 'a', tool: 't', outcome: 'success', content, files },
];

test('bytes are written in URL-safe base64, beside the result', () => {
  expect(
    toPydanticMessages(result('A', [{ type: 'file', mediaType: 'image/png', data: '+/8=' }])),
  ).toMatchObject([
    { parts: [{ content: ['A', { kind: 'binary', data: '-_8=', media_type: 'image/png' }] }] },
  ]);
});

test('data that Pydantic AI would take for a link is written as text', () => {
  const content = [{ kind: 'image-url', url: 'https://example.com/a' }];
  expect(toPydanticMessages(result(content))).toMatchObject([
    { parts: [{ content: JSON.stringify(content) }] },
  ]);
});

test('half a character, which Pydantic refuses, is replaced', () => {
  expect(toPydanticMessages(result('\ud83d \\ud83d 😀'))).toMatchObject([
    { parts: [{ content: '\ufffd \\ud83d 😀' }] },
  ]);
});

test('what is not a transcript is refused', () => {
  expect(() => toPydanticMessages(Promise.resolve([]) as never)).toThrow(/transcript is not valid/);
  expect(() => toPydanticMessages([{ role: 'user' } as never])).toThrow(/0.*parts/);
});

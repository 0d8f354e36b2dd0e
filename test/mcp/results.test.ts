import { expect, test } from 'vitest';
import { errorResultText, toValue } from '../../src/mcp/tools/results.js';

const result = (texts: string[], structuredContent: unknown) => ({
  content: texts.map((text) => ({ type: 'text', text })),
  structuredContent,
});

test.each<[string, string[], unknown, string[]]>([
  ['findings beside a status', ['Order 7 is late.'], { ok: true }, ['Order 7 is late.']],
  ['other JSON', ['{"rows":[1]}'], { count: 1 }, ['{"rows":[1]}']],
  ['JSON with more in it', ['{"a":1,"b":2}'], { a: 1 }, ['{"a":1,"b":2}']],
  ['a note beside the JSON', ['{"a":1}', 'Page 1 of 3.'], { a: 1 }, ['Page 1 of 3.']],
])('text that is %s follows the structured content', (_, texts, structured, kept) => {
  expect(toValue(result(texts, structured))).toEqual([structured, ...kept]);
});

test.each<[string, string[], unknown]>([
  ['its JSON in another layout', ['{\n  "b": "\\u00e9",\n  "a": 1.0\n}'], { a: 1, b: 'é' }],
  ['one of its strings', ['Hello.\n'], { path: 'a.txt', content: 'Hello.\n' }],
  ['the value that it wraps', ['42'], { result: 42 }],
  ['the items of the list that it wraps', ['{"id": 1}', '{"id": 2}'], { result: [{ id: 1 }, { id: 2 }] }],
  ['blank', [''], { a: 1 }],
])('text that is only %s is not doubled', (_, texts, structured) => {
  expect(toValue(result(texts, structured))).toEqual(structured);
});

test('a number that parsing has rounded is not shown as exact beside its digits', () => {
  const structured = JSON.parse('{"id":1234567890123456789,"state":"held"}');
  expect(toValue(result(['Made 1234567890123456789.'], structured))).toEqual([
    { id: 'about 1234567890123456800', state: 'held' },
    'Made 1234567890123456789.',
  ]);
});

test('an error says what is in both, once', () => {
  expect(errorResultText(result(['Declined.'], { retryAfter: 30 }))).toBe('Declined.\n{"retryAfter":30}');
  expect(errorResultText(result(['{"code": 4}'], { code: 4 }))).toBe('{"code":4}');
});

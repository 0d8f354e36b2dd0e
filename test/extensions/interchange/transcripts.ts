import fc from 'fast-check';
import type { FilePart, Json, Message } from 'perdure';
import type { JsonObject } from '../../../src/agent/types/json.js';
import type { AssistantPart, ToolCallPart } from '../../../src/agent/types/messages.js';

const text = fc.string({ unit: 'grapheme', maxLength: 8 });
const maybe = <T>(value: fc.Arbitrary<T>) => fc.option(value, { nil: undefined });
const json = fc.oneof(
  text,
  fc.constantFrom<Json>(
    null,
    0,
    1.5,
    [],
    ['one'],
    { a: { b: [true] } },
    { kind: 'binary', data: 'AA==', media_type: 'a/b' },
  ),
);
const file: fc.Arbitrary<FilePart> = fc.record({
  type: fc.constant('file'),
  mediaType: fc.constantFrom('image/png', 'application/pdf'),
  data: fc.uint8Array().map((bytes) => Buffer.from(bytes).toString('base64')),
  name: fc.constantFrom(undefined, 'scan.png'),
});

/** What providers attach to reasoning and other parts, and their own blocks. */
const MARKS: JsonObject[] = [
  { signature: 'sig' },
  { type: 'redacted_thinking', data: 'opaque' },
  { id: 'msg_1', phase: 'commentary' },
  { field: 'reasoning', reasoning_details: [{ type: 'reasoning.encrypted', data: 'x' }] },
  { providerOptions: { google: { thoughtSignature: 'c2ln' } } },
  { providerOptions: { bedrock: { signature: 'sig' } } },
];
const BLOCKS: JsonObject[] = [
  { type: 'server_tool_use', id: 'srvtoolu_1', name: 'web_search', input: { query: 'q' } },
  { type: 'web_search_tool_result', tool_use_id: 'srvtoolu_1', content: [] },
  { type: 'web_search_call', id: 'ws_1', status: 'failed', action: { type: 'search', query: 'q' } },
  { type: 'code_interpreter_call', id: 'ci_1' },
];
const native = maybe(fc.constantFrom(...MARKS));

const part: fc.Arbitrary<AssistantPart> = fc.oneof(
  fc.record({ type: fc.constant('text'), text, native }),
  fc.record({ type: fc.constant('reasoning'), text, native }),
  fc.record({ type: fc.constant('native'), native: fc.constantFrom(...BLOCKS) }),
  fc.constant<AssistantPart>({
    type: 'text',
    text: '😀 It is so.',
    citations: [{ url: 'https://example.com/', title: 'T', start: 3, end: 12 }, { quote: 'So.' }],
  }),
  file,
);

const exchange = fc.record({
  call: fc.oneof(fc.record({ args: json }), fc.constant({ args: {}, malformedArgs: '{"a":' })),
  providerId: fc.constantFrom(undefined, 'reused', 'functions.x:0'),
  native,
  result: fc.record({
    outcome: fc.constantFrom('success', 'correction', 'failed', 'denied', 'skipped', 'interrupted'),
    content: json,
    files: maybe(fc.array(file, { minLength: 1, maxLength: 2 })),
    replacedArgs: maybe(json),
  }),
});

const user: fc.Arbitrary<Message> = fc.oneof(
  fc.record({
    role: fc.constant('user'),
    parts: fc.array(fc.oneof(fc.record({ type: fc.constant('text'), text }), file), {
      minLength: 1,
      maxLength: 3,
    }),
  }),
  text.map((text): Message => ({ role: 'user', parts: [{ type: 'text', text }], correction: true })),
);

const step = fc.record({
  before: maybe(user),
  parts: fc.array(part, { maxLength: 4 }),
  exchanges: fc.array(exchange, { maxLength: 3 }),
  facts: fc.record({
    provider: fc.constantFrom(
      undefined,
      'anthropic',
      'openai',
      'openai-chat',
      'openrouter',
      'google',
      'bedrock',
    ),
    model: fc.constantFrom(undefined, 'm'),
    responseId: fc.constantFrom(undefined, 'r_1'),
    finishReason: fc.constantFrom(undefined, 'stop', 'tool_calls', 'length', 'content_filter'),
    usage: fc.constantFrom(undefined, { inputTokens: 9, outputTokens: 0, cacheReadTokens: 4, costUsd: 0.25 }),
  }),
});

/** Transcripts that hop between providers and hold every kind of part. */
export const transcripts = fc.array(step, { maxLength: 4 }).map((steps): Message[] => [
  { role: 'system', text: 'Be brief.' },
  ...steps.flatMap(({ before, parts, exchanges, facts }, step): Message[] => {
    const id = (index: number) => `call_${step}_${index}`;
    const calls = exchanges.map(
      ({ call, providerId, native }, index): ToolCallPart => ({
        type: 'tool-call',
        id: id(index),
        name: 't',
        ...call,
        providerId,
        native,
      }),
    );
    return [
      ...(before ? [before] : []),
      { role: 'assistant', parts: [...parts, ...calls], ...facts },
      ...exchanges.map(
        ({ result }, index): Message => ({ role: 'tool', callId: id(index), tool: 't', ...result }),
      ),
    ];
  }),
]);

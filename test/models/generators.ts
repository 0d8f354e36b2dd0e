import fc from 'fast-check';
import type { AssistantPart, FilePart, Message, ToolMessage } from '../../src/agent/types/messages.js';
import type { ModelSettings, ProviderTool, ReplyFormat, ToolSpec } from '../../src/agent/types/model.js';
import { APIS, type Api } from '../support/provider.js';

const closed = (properties: object) => ({
  type: 'object',
  properties,
  required: Object.keys(properties),
  additionalProperties: false,
});
const string = { type: 'string' };

export const NOTION = {
  allOf: [
    { type: 'object', properties: { page_id: string }, required: ['page_id'] },
    {
      anyOf: [
        closed({ command: { const: 'update_properties' }, title: string }),
        closed({ command: { const: 'replace_content' }, new_str: string }),
        closed({ command: { const: 'replace_range' }, selection: string, new_str: string }),
        closed({ command: { const: 'insert_after' }, selection: string, new_str: string }),
      ],
    },
  ],
};

export const ODD_TOOLS: ToolSpec[] = Object.entries({
  plain: closed({ city: string }),
  bare: { type: 'object' },
  anything: {},
  notion: NOTION,
  either: { oneOf: [closed({ a: string }), closed({ b: string })] },
  referred: {
    $ref: '#/definitions/node',
    definitions: { node: { type: 'object', properties: { next: { $ref: '#/definitions/node' } } } },
  },
  unmergeable: { allOf: [{ properties: { a: string } }, { patternProperties: { '^x': string } }] },
  dangling: { type: 'object', properties: { a: { $ref: '#/$defs/missing' }, list: { type: 'array' } } },
  old: {
    type: 'object',
    properties: {
      $top: { type: 'number', minimum: 0, exclusiveMinimum: true, required: true },
      pair: { type: 'array', items: [string, string] },
      x: { type: 'any' },
    },
  },
}).flatMap(([name, parameters]) => [
  { name, parameters },
  { name: `${name}_strict`, description: 'Does it.', parameters, strict: true },
]);

export const settings: fc.Arbitrary<ModelSettings> = fc.record(
  {
    maxTokens: fc.constantFrom(1, 100, 64_000),
    temperature: fc.constantFrom(0, 0.7, 3),
    topP: fc.constantFrom(0, 1),
    stopSequences: fc.subarray(['', '\n', 'a', 'b', 'c', 'd']),
    parallelToolCalls: fc.boolean(),
    stream: fc.boolean(),
    seed: fc.constant(7),
    cache: fc.constantFrom(...([true, false, '1h'] as const)),
    thinking: fc.constantFrom<ModelSettings['thinking'][]>(
      true,
      false,
      'minimal',
      'medium',
      'max',
      { budgetTokens: 5 },
      { budgetTokens: 500_000 },
    ),
  },
  { requiredKeys: [] },
);

export const formats: fc.Arbitrary<ReplyFormat | undefined> = fc.oneof(
  fc.constantFrom(undefined, { type: 'json' } as const),
  fc
    .constantFrom(...ODD_TOOLS, { name: 'list', parameters: { type: 'array', items: string } })
    .map(({ parameters: schema, ...named }): ReplyFormat => ({ type: 'json-schema', schema, ...named })),
);

export const PROVIDER_TOOLS: ProviderTool[] = [
  {
    type: 'web_search',
    allowedDomains: ['example.com'],
    maxUses: 2,
    location: { city: 'Oslo', country: 'NO' },
  },
  { type: 'web_fetch', maxUses: 1 },
  { type: 'code_execution' },
  { type: 'image_generation' },
  { type: 'memory' },
  {
    type: 'mcp',
    name: 'wiki',
    url: 'https://example.com/mcp',
    authorization: 'mcp-token',
    allowedTools: ['ask'],
  },
];

const text = fc.constantFrom('', ' \n', 'Hello', 'Grüße 👋 ', 'cut \ud83d');
const id = fc.constantFrom('', 'c1', 'c2', 'call00001', 'functions.x:0', 'x'.repeat(70));
const file = fc
  .constantFrom('image/png', 'application/pdf', 'text/csv', 'audio/wav', 'video/mp4')
  .map((mediaType): FilePart => ({ type: 'file', mediaType, data: 'YSxi' }));

/** Whatever only `provider` may be sent holds `only-for-<provider>-`. */
function partsBy(provider: string, api: Api): fc.Arbitrary<AssistantPart[]> {
  const mark = fc.nat(20).map((serial) => `only-for-${provider}-x${serial}`);
  const itemId = (value: string) => (api === 'openai' ? { native: { id: value } } : {});
  const signed = (value: string) =>
    ({
      openai: { type: 'reasoning', id: value, summary: [], encrypted_content: value },
      'openai-chat': { field: 'reasoning_content' },
      anthropic: { signature: value },
    })[api] as Record<string, string>;
  const hosted = (value: string): AssistantPart[] =>
    ({
      openai: [
        {
          type: 'native',
          native: {
            type: 'web_search_call',
            id: value,
            status: 'completed',
            action: { type: 'search', query: 'q' },
          },
        },
        { type: 'file', mediaType: 'image/png', data: 'YSxi', native: { id: `${value}-image` } },
      ],
      'openai-chat': [{ type: 'file', mediaType: 'image/png', data: 'YSxi' }],
      anthropic: [
        {
          type: 'native',
          native: {
            type: 'server_tool_use',
            id: `srvtoolu_${value.replaceAll('-', '_')}`,
            name: 'web_search',
            input: { query: value },
          },
        },
      ],
    })[api] as AssistantPart[];
  return fc.array(
    fc.oneof(
      fc.tuple(text, mark).map(([text, value]): AssistantPart => ({ type: 'text', text, ...itemId(value) })),
      mark.chain((value) => fc.constantFrom(...hosted(value))),
      mark.map((value): AssistantPart => ({ type: 'reasoning', text: value, native: signed(value) })),
      fc
        .tuple(
          id,
          fc.oneof(id, mark),
          mark,
          fc.constantFrom('plain', 'either', 'no.such tool', ''),
          fc.oneof(fc.record({ city: text }, { noNullPrototype: true }), text),
        )
        .map(
          ([id, providerId, value, name, args]): AssistantPart => ({
            type: 'tool-call',
            id,
            providerId,
            name,
            args,
            ...itemId(value),
          }),
        ),
    ),
    { maxLength: 4 },
  );
}

const message: fc.Arbitrary<Message> = fc.oneof(
  fc
    .array(
      fc.oneof(
        text.map((text) => ({ type: 'text' as const, text })),
        file,
      ),
      { maxLength: 3 },
    )
    .map((parts) => ({ role: 'user' as const, parts })),
  ...APIS.map((provider) =>
    partsBy(provider, provider).map((parts) => ({ role: 'assistant' as const, provider, parts })),
  ),
  fc
    .constantFrom('groq', 'deepseek', 'mistral', 'openrouter')
    .chain((provider) =>
      partsBy(provider, 'openai-chat').map((parts) => ({ role: 'assistant' as const, provider, parts })),
    ),
  {
    weight: 3,
    arbitrary: fc.record<ToolMessage>({
      role: fc.constant('tool'),
      callId: id,
      tool: fc.constant('plain'),
      outcome: fc.constantFrom('success', 'failed'),
      content: text,
      files: fc.array(file, { maxLength: 2 }),
    }),
  },
);

/** Transcripts that hop between providers, and break every rule that a supplied history can break. */
export const transcripts: fc.Arbitrary<Message[]> = fc
  .tuple(text, fc.array(message, { maxLength: 14, size: 'max' }))
  .map(([system, rest]) => [
    { role: 'system', text: system },
    { role: 'user', parts: [{ type: 'text', text: 'Hi' }] },
    ...rest,
  ]);

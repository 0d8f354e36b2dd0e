import { defineModel, fromPydanticMessages, requestModel, toPydanticMessages } from 'perdure';
import { expect, onTestFinished, test, vi } from 'vitest';
import { startProvider } from '../../support/provider.js';

const request = (...parts: object[]) => ({ kind: 'request', parts });
const response = (parts: object[], fields = {}) => ({ kind: 'response', parts, ...fields });
const says = (content: unknown) => request({ part_kind: 'user-prompt', content });
const text = { part_kind: 'text', content: 'Yes.' };
const png = { kind: 'binary', data: '-_8=', media_type: 'image/png' };

function read(json: Parameters<typeof fromPydanticMessages>[0]) {
  const warnings: string[] = [];
  return {
    messages: fromPydanticMessages(json, { onWarning: (message) => warnings.push(message) }),
    warnings,
  };
}

test('text and bytes read the same, however they were saved', () => {
  const json = JSON.stringify([says('Grüße')]);
  const marked = `\ufeff${json}`;
  for (const saved of [
    json,
    marked,
    Buffer.from(marked),
    Buffer.from(marked, 'utf16le'),
    Buffer.from(marked, 'utf16le').swap16(),
  ]) {
    expect(fromPydanticMessages(saved)).toEqual([{ role: 'user', parts: [{ type: 'text', text: 'Grüße' }] }]);
  }
});

test.each([
  ['[{"kind":', /not JSON/],
  ["b'[]'", /Python's bytes/],
  [Buffer.from('["\xe9"]', 'latin1'), /not valid UTF-8 at line 1/],
  ['{}', /must be a list/],
  [[{ role: 'user' }], /at \[0]\.kind: it is missing/],
  [[says('a'), response([text, { part_kind: 'dance' }])], /at \[1]\.parts\[1]\.part_kind: "dance" is not/],
  [[says(['a', { ...png, data: 'no base64!' }])], /at \[0]\.parts\[0]\.content\[1]\.data: Must be base64/],
])('a mistake is named with its position (%#)', (json, message) => {
  expect(() => read(json)).toThrow(
    expect.objectContaining({ code: 'invalid_input', message: expect.stringMatching(message) }),
  );
});

test('an old file has other names for its fields, and no call ids', () => {
  const calls = ['a', 'b'].map((tool_name) => ({
    part_kind: 'tool-call',
    tool_name,
    args: '',
    tool_call_id: null,
  }));
  const errors = [{ type: 'missing', loc: ['city'], msg: 'Field required', input: {} }];
  const { messages } = read([
    response(calls, {
      usage: { request_tokens: 7, response_tokens: 2 },
      vendor_id: 'r',
      vendor_details: { finish_reason: 'length' },
    }),
    request(
      { part_kind: 'retry-prompt', tool_name: 'b', content: errors },
      { part_kind: 'tool-return', tool_name: 'a', content: { chart: png } },
    ),
  ]);
  expect(messages).toMatchObject([
    {
      parts: [
        { id: 'call_0_0', args: {} },
        { id: 'call_0_1', args: {} },
      ],
      usage: { inputTokens: 7, outputTokens: 2 },
      responseId: 'r',
      finishReason: 'length',
    },
    { callId: 'call_0_1', outcome: 'correction', content: errors },
    {
      callId: 'call_0_0',
      outcome: 'success',
      content: { chart: '[file 1: image/png]' },
      files: [{ data: '+/8=' }],
    },
  ]);
});

test('a long integer keeps its digits', () => {
  const content =
    '{"account":12345678901234567890,"note":"\\"12345678901234567890","rate":0.12345678901234567}';
  const { messages, warnings } = read(
    `[{"kind":"request","parts":[{"part_kind":"tool-return","tool_name":"a","content":${content}}]}]`,
  );
  expect(messages).toMatchObject([{ content: { ...JSON.parse(content), account: '12345678901234567890' } }]);
  expect(warnings).toEqual([expect.stringContaining('became text')]);
});

test('what the model cannot be shown is warned of, and is exported again', () => {
  const link = { kind: 'image-url', url: 'https://example.com/a.png', force_download: false };
  const ran = { part_kind: 'builtin-tool-call', tool_name: 'code_execution', tool_call_id: 'c', args: {} };
  const json = [says(['Look', link]), response([ran, text], { provider_name: 'anthropic' })];
  const { messages, warnings } = read(json);
  expect(messages[0]).toMatchObject({ parts: [{}, { text: expect.stringContaining(link.url) }] });
  expect(warnings).toEqual([
    expect.stringContaining('[0].parts[0].content[1]'),
    expect.stringContaining('[1].parts[0]'),
  ]);
  expect(toPydanticMessages(messages)).toEqual(json);

  const emit = vi.spyOn(process, 'emitWarning').mockImplementation(() => undefined);
  onTestFinished(() => emit.mockRestore());
  fromPydanticMessages(json);
  expect(emit.mock.calls.map(([message]) => message)).toEqual(warnings);
});

test('an attached text file is converted to UTF-8, or refused', () => {
  const csv = (bytes: Buffer) => [
    says([{ kind: 'binary', media_type: 'text/csv', data: bytes.toString('base64url') }]),
  ];
  expect(read(csv(Buffer.from('\ufeffé', 'utf16le')))).toEqual(read(csv(Buffer.from('é'))));
  expect(() => read(csv(Buffer.from('é', 'latin1')))).toThrow(/content\[0].*not valid UTF-8/);
});

test('a data URL is bytes', () => {
  expect(read([says([{ kind: 'image-url', url: 'data:image/png;base64,+/8=' }])])).toEqual(
    read([says([png])]),
  );
});

test('signatures go back to the provider that issued them, and to no other', async () => {
  const provider = await startProvider(() => 'Again.');
  onTestFinished(provider.close);
  const thinking = (fields: object) => ({ part_kind: 'thinking', content: 'Hm.', ...fields });
  const { messages: history } = read([
    says('One'),
    response(
      [
        thinking({ signature: 'claude-signed' }),
        thinking({ id: 'redacted_thinking', signature: 'claude-hidden' }),
        text,
      ],
      { provider_name: 'anthropic' },
    ),
    says('Two'),
    response(
      [thinking({ id: 'rs_1', signature: 'gpt-sealed' }), thinking({ id: 'rs_1' }), { ...text, id: 'msg_1' }],
      { provider_name: 'openai' },
    ),
    says('Three'),
    response([{ part_kind: 'builtin-tool-call', tool_name: 'unsendable' }, text], {
      provider_name: 'anthropic',
    }),
    says('Four'),
    response([{ part_kind: 'builtin-tool-call', tool_name: 'unsendable' }, text], {
      provider_name: 'openai',
    }),
  ]);
  for (const id of ['anthropic:claude-sonnet-4-5', 'openai:gpt-5', 'openai-chat:gpt-5'])
    await requestModel(defineModel(id, provider.options), { history, prompt: 'Five' });

  const [claude, gpt] = provider.requests.map(({ body }) => body);
  expect(claude?.messages).toContainEqual({
    role: 'assistant',
    content: [
      { type: 'thinking', thinking: 'Hm.', signature: 'claude-signed' },
      { type: 'redacted_thinking', data: 'claude-hidden' },
      { type: 'text', text: 'Yes.' },
    ],
  });
  const summary = { type: 'summary_text', text: 'Hm.' };
  expect(gpt?.input).toContainEqual({
    type: 'reasoning',
    id: 'rs_1',
    summary: [summary, summary],
    encrypted_content: 'gpt-sealed',
  });
  expect(
    provider.requests.map(({ raw }) => raw.match(/claude-signed|claude-hidden|gpt-sealed|unsendable/g)),
  ).toEqual([['claude-signed', 'claude-hidden'], ['gpt-sealed'], null]);
});

import { crc32 } from 'node:zlib';

export type Prefix = 'google' | 'google-cloud' | 'bedrock' | 'cohere';

export interface Said {
  text?: string;
  /** Signed with `signature`, where the provider signs. */
  reasoning?: string;
  signature?: string;
  calls?: { name: string; args?: object; id?: string }[];
}

export interface Rendered {
  body: object;
  /** The last frame is the one that closes the stream. */
  frames: (string | Uint8Array)[];
}

export const sse = (event: object) => `data: ${JSON.stringify(event)}\r\n\r\n`;

const words = (text = '') => text.match(/\S+\s*|\s+/g) ?? [];

/** One message of AWS's binary event stream. */
export function awsFrame(name: string, payload: object, kind = 'event'): Buffer {
  const word = (value: number) => Buffer.from(value.toString(16).padStart(8, '0'), 'hex');
  const header = (key: string, value: string) =>
    Buffer.from([key.length, ...Buffer.from(key), 7, 0, value.length, ...Buffer.from(value)]);
  const headers = Buffer.concat([header(':message-type', kind), header(`:${kind}-type`, name)]);
  const data = Buffer.from(JSON.stringify(payload));
  const prelude = Buffer.concat([word(16 + headers.length + data.length), word(headers.length)]);
  const message = Buffer.concat([prelude, word(crc32(prelude)), headers, data]);
  return Buffer.concat([message, word(crc32(message))]);
}

export interface ConverseReply {
  output: {
    message: {
      role: string;
      content: {
        text?: string;
        reasoningContent?: { reasoningText?: { text: string; signature?: string }; redactedContent?: string };
        toolUse?: { toolUseId: string; name: string; input: unknown };
      }[];
    };
  };
  stopReason: string;
  usage: object;
}

/** The stream in which Bedrock would have sent a reply. Its usage follows the closing event. */
export function converseFrames({ output, stopReason, usage }: ConverseReply): Uint8Array[] {
  const blocks = output.message.content.flatMap(({ text, reasoningContent, toolUse }, contentBlockIndex) => {
    const delta = (change: object) => awsFrame('contentBlockDelta', { contentBlockIndex, delta: change });
    const { reasoningText: { signature, text: thought } = {}, redactedContent } = reasoningContent ?? {};
    const { input, ...call } = toolUse ?? {};
    return [
      ...words(text).map((piece) => delta({ text: piece })),
      ...words(thought).map((piece) => delta({ reasoningContent: { text: piece } })),
      ...(signature ? [delta({ reasoningContent: { signature } })] : []),
      ...(redactedContent ? [delta({ reasoningContent: { redactedContent } })] : []),
      ...(toolUse ? [awsFrame('contentBlockStart', { contentBlockIndex, start: { toolUse: call } })] : []),
      ...(JSON.stringify(input)?.match(/.{1,9}/gsu) ?? []).map((piece) =>
        delta({ toolUse: { input: piece } }),
      ),
      awsFrame('contentBlockStop', { contentBlockIndex }),
    ];
  });
  const closing = Buffer.concat([awsFrame('messageStop', { stopReason }), awsFrame('metadata', { usage })]);
  return [awsFrame('messageStart', { role: 'assistant' }), ...blocks, closing];
}

export function converse({ text, reasoning, signature, calls = [] }: Said): Rendered {
  const content = [
    ...(reasoning ? [{ reasoningContent: { reasoningText: { text: reasoning, signature } } }] : []),
    ...(text ? [{ text }] : []),
    ...calls.map(({ name, args = {}, id = `tooluse_${name}` }) => ({
      toolUse: { toolUseId: id, name, input: args },
    })),
  ];
  const body = {
    output: { message: { role: 'assistant', content } },
    stopReason: calls.length ? 'tool_use' : 'end_turn',
    usage: { inputTokens: 6, cacheReadInputTokens: 4, outputTokens: 5, totalTokens: 15 },
  };
  return { body, frames: converseFrames(body) };
}

export function gemini({ text, reasoning, signature, calls = [] }: Said, candidate: object = {}): Rendered {
  const answer = (parts: object[], more: object = {}) => ({
    candidates: [{ content: { role: 'model', parts }, ...more }],
    usageMetadata: {
      promptTokenCount: 10,
      cachedContentTokenCount: 4,
      candidatesTokenCount: 3,
      thoughtsTokenCount: 2,
    },
    responseId: 'reply-1',
  });
  const partsOf = (cut: (whole?: string) => string[]) => [
    ...cut(reasoning).map((piece) => ({ text: piece, thought: true })),
    ...cut(text).map((piece) => ({ text: piece })),
    ...calls.map(({ name, args = {}, id }, index) => ({
      functionCall: { name, args, id },
      thoughtSignature: index ? undefined : signature,
    })),
    ...(calls.length ? [] : [{ text: '', thoughtSignature: signature }]),
  ];
  const end = { finishReason: 'STOP', ...candidate };
  return {
    body: answer(
      partsOf((whole) => (whole ? [whole] : [])),
      end,
    ),
    frames: [...partsOf(words).map((part) => answer([part])), answer([], end)].map(sse),
  };
}

export function cohereChat({ text, reasoning, calls = [] }: Said): Rendered {
  const usage = { tokens: { input_tokens: 10, output_tokens: 5 } };
  const finish_reason = calls.length ? 'TOOL_CALL' : 'COMPLETE';
  const blocks = Object.entries({ thinking: reasoning, text }).filter(([, whole]) => whole);
  const tool_calls = calls.map(({ name, args = {}, id = `${name}_1` }) => ({
    id,
    type: 'function',
    function: { name, arguments: JSON.stringify(args) },
  }));
  const content = blocks.map(([type, whole]) => ({ type, [type]: whole }));
  const events = [
    ...blocks.flatMap(([type, whole], index) => [
      { type: 'content-start', index, delta: { message: { content: { type, [type]: '' } } } },
      ...words(whole).map((piece) => ({
        type: 'content-delta',
        index,
        delta: { message: { content: { [type]: piece } } },
      })),
      { type: 'content-end', index },
    ]),
    ...tool_calls.flatMap((call) => [
      { type: 'tool-call-start', delta: { message: { tool_calls: call } } },
      { type: 'tool-call-end' },
    ]),
    { type: 'message-end', delta: { finish_reason, usage } },
  ];
  return {
    body: { message: { role: 'assistant', content, tool_calls }, finish_reason, usage },
    frames: events.map(sse),
  };
}

export const RENDERERS: Record<Prefix, (said: Said) => Rendered> = {
  google: gemini,
  'google-cloud': gemini,
  bedrock: converse,
  cohere: cohereChat,
};

export type Api = 'openai' | 'openai-chat' | 'anthropic';

/** A reply, before it takes the form of one API. */
export interface Content {
  /** Makes the reply's ids differ from those of other replies. */
  serial: number;
  model: string;
  reasoning: string[];
  text: string[];
  calls: { id: string; name: string; args: string }[];
  usage?: { inputTokens: number; outputTokens: number };
  finish: 'stop' | 'length' | 'content_filter';
}

export interface Frame {
  event?: string;
  data: unknown;
  /** Whether the frame carries a token of text or reasoning. */
  token?: boolean;
}

export interface Rendered {
  body: unknown;
  /** The last one is the closing event. */
  frames: Frame[];
}

const typed = (type: string, fields: object = {}, token = false): Frame => ({
  event: type,
  data: { type, ...fields },
  token,
});
const halves = (text: string) => [text.slice(0, text.length >> 1), text.slice(text.length >> 1)];

function chat({ serial, model, reasoning, text, calls, usage, finish }: Content): Rendered {
  const head = { id: `chatcmpl-${serial}`, model };
  const finish_reason = finish === 'stop' && calls.length ? 'tool_calls' : finish;
  const counts = usage && { prompt_tokens: usage.inputTokens, completion_tokens: usage.outputTokens };
  const chunk = (delta: object, token = false): Frame => ({
    data: { ...head, choices: [{ index: 0, delta }] },
    token,
  });
  const tool_calls = calls.map(({ id, name, args }) => ({
    id,
    type: 'function',
    function: { name, arguments: args },
  }));
  const message = {
    role: 'assistant',
    content: text.join('') || null,
    ...(reasoning.length && { reasoning_content: reasoning.join('') }),
    ...(calls.length && { tool_calls }),
  };
  return {
    body: { ...head, choices: [{ index: 0, message, finish_reason }], usage: counts },
    frames: [
      chunk({ role: 'assistant' }),
      ...reasoning.map((token) => chunk({ reasoning_content: token }, true)),
      ...text.map((token) => chunk({ content: token }, true)),
      ...calls.flatMap(({ id, name, args }, index) => [
        chunk({ tool_calls: [{ index, id, type: 'function', function: { name, arguments: '' } }] }),
        ...halves(args).map((half) => chunk({ tool_calls: [{ index, function: { arguments: half } }] })),
      ]),
      { data: { ...head, choices: [{ index: 0, delta: {}, finish_reason }] } },
      { data: { ...head, choices: [], usage: counts } },
      { data: '[DONE]' },
    ],
  };
}

function responses({ serial, model, reasoning, text, calls, usage, finish }: Content): Rendered {
  const output: object[] = [];
  const frames = [
    typed('response.created', {
      response: { id: `resp_${serial}`, model, status: 'in_progress', output: [] },
    }),
  ];
  const add = (
    item: { id: string; [field: string]: unknown },
    event: string,
    deltas: string[],
    token: boolean,
  ) => {
    const output_index = output.push(item) - 1;
    frames.push(
      typed('response.output_item.added', {
        output_index,
        item: { id: item.id, type: item.type, name: item.name },
      }),
      ...deltas.map((delta) =>
        typed(`response.${event}.delta`, { output_index, item_id: item.id, delta }, token),
      ),
      typed('response.output_item.done', { output_index, item }),
    );
  };
  if (reasoning.length) {
    const summary = [{ type: 'summary_text', text: reasoning.join('') }];
    add(
      { type: 'reasoning', id: `rs_${serial}`, summary, encrypted_content: `signature-${serial}` },
      'reasoning_summary_text',
      reasoning,
      true,
    );
  }
  if (text.length) {
    const content = [{ type: 'output_text', text: text.join(''), annotations: [] }];
    add(
      { type: 'message', id: `msg_${serial}`, role: 'assistant', status: 'completed', content },
      'output_text',
      text,
      true,
    );
  }
  for (const [index, { id, name, args }] of calls.entries()) {
    add(
      { type: 'function_call', id: `fc_${serial}_${index}`, call_id: id, name, arguments: args },
      'function_call_arguments',
      halves(args),
      false,
    );
  }
  const status = finish === 'stop' ? 'completed' : 'incomplete';
  const body = {
    id: `resp_${serial}`,
    model,
    status,
    incomplete_details:
      finish === 'stop' ? null : { reason: finish === 'length' ? 'max_output_tokens' : finish },
    output,
    usage: usage && { input_tokens: usage.inputTokens, output_tokens: usage.outputTokens },
  };
  return { body, frames: [...frames, typed(`response.${status}`, { response: body })] };
}

function anthropic({ serial, model, reasoning, text, calls, usage, finish }: Content): Rendered {
  const head = { id: `msg_${serial}`, type: 'message', role: 'assistant', model };
  const counts = usage && { input_tokens: usage.inputTokens, output_tokens: usage.outputTokens };
  const content: object[] = [];
  const frames = [
    typed('message_start', {
      message: { ...head, content: [], usage: counts && { ...counts, output_tokens: 1 } },
    }),
  ];
  const add = (block: object, blank: object, deltas: { type: string }[]) => {
    const index = content.push(block) - 1;
    frames.push(
      typed('content_block_start', { index, content_block: { ...block, ...blank } }),
      ...deltas.map((delta) =>
        typed('content_block_delta', { index, delta }, /^(text|thinking)_/.test(delta.type)),
      ),
      typed('content_block_stop', { index }),
    );
  };
  if (reasoning.length) {
    const signature = `signature-${serial}`;
    const deltas = [
      ...reasoning.map((thinking) => ({ type: 'thinking_delta', thinking })),
      { type: 'signature_delta', signature },
    ];
    add(
      { type: 'thinking', thinking: reasoning.join(''), signature },
      { thinking: '', signature: '' },
      deltas,
    );
  }
  if (text.length) {
    add(
      { type: 'text', text: text.join('') },
      { text: '' },
      text.map((token) => ({ type: 'text_delta', text: token })),
    );
  }
  for (const { id, name, args } of calls) {
    const deltas = halves(args).map((partial_json) => ({ type: 'input_json_delta', partial_json }));
    add({ type: 'tool_use', id, name, input: parsedOrText(args) }, { input: {} }, deltas);
  }
  const stop_reason = {
    stop: calls.length ? 'tool_use' : 'end_turn',
    length: 'max_tokens',
    content_filter: 'refusal',
  }[finish];
  return {
    body: { ...head, content, stop_reason, usage: counts },
    frames: [
      ...frames,
      typed('message_delta', {
        delta: { stop_reason },
        usage: usage && { output_tokens: usage.outputTokens },
      }),
      typed('message_stop'),
    ],
  };
}

function parsedOrText(args: string): unknown {
  try {
    return JSON.parse(args);
  } catch {
    return args;
  }
}

export const RENDERERS = { openai: responses, 'openai-chat': chat, anthropic };

export function toSse({ event, data }: Frame): string {
  return `${event ? `event: ${event}\n` : ''}data: ${typeof data === 'string' ? data : JSON.stringify(data)}\n\n`;
}

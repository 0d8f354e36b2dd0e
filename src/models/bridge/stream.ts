import { ModelError } from '../../agent/errors.js';
import { isObject } from '../../agent/json.js';
import type { ModelDelta } from '../../agent/model.js';
import { type Fields, fieldsOf, stringOf } from '../fields.js';
import { fromThrown } from './failure.js';

const WHOLE_PARTS: readonly unknown[] = ['tool-result', 'file', 'reasoning-file', 'source', 'custom'];

/** Turns the parts of `doStream` into what `doGenerate` returns. */
export async function assemble(
  parts: AsyncIterable<Fields>,
  onDelta: (delta: ModelDelta) => void,
): Promise<Fields> {
  const content: Fields[] = [];
  const open = new Map<string, Fields>();
  const indexes = new Map<Fields, number>();
  const response: Fields = {};
  let warnings: unknown;
  let finish: Fields | undefined;

  // A block takes its place when it starts, so that a reply keeps the order in which it was written.
  const blockOf = (type: string, id: unknown, isNew = false): Fields => {
    const known = isNew ? undefined : open.get(`${type} ${id}`);
    const block = known ?? { type };
    if (!known) content.push(block);
    open.set(`${type} ${id}`, block);
    return block;
  };
  const reportCall = (call: Fields, text: string) => {
    if (call.providerExecuted || !text) return;
    const index = indexes.get(call) ?? indexes.size;
    indexes.set(call, index);
    onDelta({ type: 'tool-call', text, index, name: stringOf(call.toolName) });
  };

  for await (const part of parts) {
    const { type, id, delta, ...rest } = part;
    const [, kind, phase] = /^(text|reasoning)-(start|delta|end)$/.exec(stringOf(type)) ?? [];
    if (kind === 'text' || kind === 'reasoning') {
      const block = blockOf(kind, id, phase === 'start');
      absorb(block, { ...rest, text: stringOf(block.text) + stringOf(delta) });
      if (stringOf(delta)) onDelta({ type: kind, text: stringOf(delta) });
    } else if (type === 'tool-input-start') {
      absorb(blockOf('tool-call', id, true), { ...rest, toolCallId: id, unfinished: true });
    } else if (type === 'tool-input-delta') {
      const call = blockOf('tool-call', id);
      absorb(call, { ...rest, input: stringOf(call.input) + stringOf(delta) });
      reportCall(call, stringOf(delta));
    } else if (type === 'tool-call') {
      const call = blockOf('tool-call', part.toolCallId);
      absorb(call, { ...rest, unfinished: false });
      if (!indexes.has(call)) reportCall(call, stringOf(part.input));
      // The provider may use this id again.
      open.delete(`tool-call ${part.toolCallId}`);
    } else if (type === 'error') throw fromThrown(part.error, true, fieldsOf(response.body));
    else if (type === 'stream-start') warnings = part.warnings;
    else if (type === 'response-metadata') absorb(response, { id, ...rest });
    else if (type === 'raw') response.body = part.rawValue;
    else if (type === 'finish') {
      finish = rest;
      break;
    } else if (WHOLE_PARTS.includes(type)) content.push(part);
  }

  // Packages make up a `finish` when the body ends, and then have no reason from the provider to give.
  const { unified = finish?.finishReason, raw } = fieldsOf(finish?.finishReason);
  const isMadeUp = unified === 'unknown' || (unified === 'other' && isObject(finish?.finishReason) && !raw);
  if (!finish || isMadeUp)
    throw new ModelError('ended its stream without a closing event.', { retryable: true });
  return { ...finish, content, warnings, response };
}

/** A signature may come with any piece of a block, so metadata is merged and never replaced. */
function absorb(block: Fields, { providerMetadata, ...fields }: Fields): void {
  for (const [name, value] of Object.entries(fields)) if (value !== undefined) block[name] = value;
  for (const [provider, metadata] of Object.entries(fieldsOf(providerMetadata))) {
    const all = fieldsOf(block.providerMetadata);
    block.providerMetadata = { ...all, [provider]: { ...fieldsOf(all[provider]), ...fieldsOf(metadata) } };
  }
}

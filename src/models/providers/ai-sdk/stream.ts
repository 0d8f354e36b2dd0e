import { ModelError } from '../../../agent/types/errors.js';
import { isObject } from '../../../agent/types/json.js';
import { arrayOf, type Fields, fieldsOf, stringOf } from '../../../agent/types/json-fields.js';
import { isPlaceholder } from '../../pipeline/call-arguments.js';
import type { WireDelta } from '../../pipeline/live-deltas.js';
import { fromThrown } from './failure.js';

const WHOLE_PARTS: readonly unknown[] = ['tool-result', 'file', 'reasoning-file', 'source', 'custom'];

/** Turns the parts of `doStream` into what `doGenerate` returns. */
export async function assemble(
  parts: AsyncIterable<Fields>,
  onDelta: (delta: WireDelta) => void,
): Promise<Fields> {
  const content: Fields[] = [];
  const open = new Map<string, Fields>();
  const indexes = new Map<Fields, number>();
  const response: Fields = {};
  let rawPieces: Fields[] = [];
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
    if (call.providerExecuted) return;
    const index = indexes.get(call) ?? indexes.size;
    indexes.set(call, index);
    onDelta({
      type: 'tool-call',
      text,
      index,
      callId: stringOf(call.toolCallId),
      name: stringOf(call.toolName),
    });
  };

  for await (const part of parts) {
    const { type, id, delta, ...rest } = part;
    const [, kind, phase] = /^(text|reasoning)-(start|delta|end)$/.exec(stringOf(type)) ?? [];
    if (kind === 'text' || kind === 'reasoning') {
      const block = blockOf(kind, id, phase === 'start');
      absorb(block, { ...rest, text: stringOf(block.text) + stringOf(delta) });
      if (stringOf(delta)) onDelta({ type: kind, text: stringOf(delta) });
    } else if (type === 'tool-input-start') {
      const call = blockOf('tool-call', id, true);
      absorb(call, { ...rest, toolCallId: takeProviderId(rawPieces, part) || id, unfinished: true });
      reportCall(call, '');
    } else if (type === 'tool-input-delta') {
      const call = blockOf('tool-call', id);
      absorb(call, { ...rest, input: stringOf(call.input) + stringOf(delta) });
      reportCall(call, stringOf(delta));
    } else if (type === 'tool-call') {
      const call = blockOf('tool-call', part.toolCallId);
      const streamed = stringOf(call.input);
      absorb(call, { ...rest, toolCallId: call.toolCallId ?? part.toolCallId, unfinished: false });
      if (!streamed) reportCall(call, stringOf(part.input));
      else if (typeof part.input === 'string' && isPlaceholder(part.input)) call.input = streamed;
      // The provider may use this id again.
      open.delete(`tool-call ${part.toolCallId}`);
    } else if (type === 'error') throw fromThrown(part.error, true, fieldsOf(response.body));
    else if (type === 'stream-start') warnings = part.warnings;
    else if (type === 'response-metadata') absorb(response, { id, ...rest });
    else if (type === 'raw') {
      response.body = part.rawValue;
      rawPieces = arrayOf(fieldsOf(arrayOf(fieldsOf(part.rawValue).choices)[0]?.delta).tool_calls);
    } else if (type === 'finish') {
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

/**
 * Packages for Chat Completions replace an id that comes a second time, which would hide that a call is a repeat.
 * This finds the provider's id among the pieces of the raw chunk that began the call, and removes that piece.
 */
function takeProviderId(pieces: Fields[], { id, toolName }: Fields): string {
  const unchanged = pieces.findIndex((piece) => piece.id === id);
  const at =
    unchanged >= 0 ? unchanged : pieces.findIndex((piece) => fieldsOf(piece.function).name === toolName);
  return at < 0 ? '' : stringOf(pieces.splice(at, 1)[0]?.id);
}

/** A signature may come with any piece of a block, so metadata is merged and never replaced. */
function absorb(block: Fields, { providerMetadata, ...fields }: Fields): void {
  for (const [name, value] of Object.entries(fields)) if (value !== undefined) block[name] = value;
  for (const [provider, metadata] of Object.entries(fieldsOf(providerMetadata))) {
    const all = fieldsOf(block.providerMetadata);
    block.providerMetadata = { ...all, [provider]: { ...fieldsOf(all[provider]), ...fieldsOf(metadata) } };
  }
}

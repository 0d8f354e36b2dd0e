import { messageOf } from '../../agent/types/errors.js';
import type { Json } from '../../agent/types/json.js';
import type { Message } from '../../agent/types/messages.js';
import { decodeText } from '../../files/decode-text.js';
import { encodeValue, REQUEST_DEPTH } from '../../schema/encode-value.js';
import { importUserContent } from './content.js';
import { importReply, importSpeech, type OpenCall } from './import-reply.js';
import { JsonLocation } from './json-location.js';
import { parseKeepingDigits } from './parse-keeping-digits.js';
import { importResult } from './results.js';
import { messagesSchema, requestPartSchema } from './schemas.js';

/**
 * Reads Pydantic AI's message JSON, as text, bytes or a parsed list, into a run's `history`. If the model saw
 * something in Pydantic AI that it will not see in Perdure, a warning goes to `onWarning`, or else to
 * `process.emitWarning`.
 *
 * @example
 * const history = fromPydanticMessages(await readFile('messages.json'));
 */
export function fromPydanticMessages(
  json: string | Uint8Array | readonly unknown[],
  options: { onWarning?(message: string): void } = {},
): Message[] {
  const root = new JsonLocation(
    options.onWarning ?? ((message) => process.emitWarning(message, 'PerdureWarning')),
  );
  let open: OpenCall[] = [];
  return root.parse(messagesSchema, readSource(json, root)).flatMap((entry, index) => {
    if (entry.kind === 'request')
      return entry.parts.flatMap((part, at) => importRequestPart(part, open, root.at(index, 'parts', at)));
    const { message, calls } = importReply(entry, root.at(index));
    open = calls;
    return [message];
  });
}

function importRequestPart(value: Json, open: OpenCall[], location: JsonLocation): Message[] {
  const part = location.parse(requestPartSchema, value);
  // A part with this scope was meant for one request, and Pydantic AI does not show it again either.
  if ('scope' in part && part.scope === 'request') return [];
  switch (part.part_kind) {
    case 'system-prompt':
      return [{ role: 'system', text: part.content }];
    case 'user-prompt':
      return [{ role: 'user', parts: importUserContent(part.content, location.at('content')) }];
    case 'capability':
      location.warn("this capability's content is shown as the user's words");
      return [{ role: 'user', parts: importUserContent(part.content, location.at('content')) }];
    case 'speech':
      return [{ role: 'user', parts: importSpeech(part, location) }];
    case 'tool-return':
      return [importResult(part, takeCallId(open, part.tool_call_id, part.tool_name), location)];
    case 'retry-prompt':
    case 'retry-feedback': {
      const { content, tool_name: tool } = part;
      if (typeof tool === 'string')
        return [
          {
            role: 'tool',
            callId: takeCallId(open, part.tool_call_id, tool),
            tool,
            outcome: 'correction',
            content,
          },
        ];
      const text =
        typeof content === 'string' ? content : `The result is not valid: ${JSON.stringify(content)}`;
      return [{ role: 'user', parts: [{ type: 'text', text }], correction: true }];
    }
    case 'compaction':
      if (part.content) return [{ role: 'user', parts: [{ type: 'text', text: part.content }] }];
      location.warn('this compaction is left out, as it has no readable summary');
      return [];
    case 'instruction-baseline':
      return [];
    default:
      location.warn(
        `this ${part.part_kind} is left out, as an agent here brings its own instructions, tools and settings`,
      );
      return [];
  }
}

/**
 * Removes from `open` the call that a result answers, and returns the call's id. The oldest files have no
 * ids, so their calls are matched by name.
 */
function takeCallId(open: OpenCall[], id: string | null | undefined, tool: string): string {
  const at = open.findIndex(({ call, knownAs }) => (id ? knownAs === id : call.name === tool));
  return (at < 0 ? id : open.splice(at, 1)[0]?.call.id) ?? '';
}

/** Returns a copy of the caller's JSON, which may be text, bytes or a parsed value. */
function readSource(source: unknown, location: JsonLocation): Json {
  const value =
    typeof source === 'string' || source instanceof Uint8Array
      ? parse(textOf(source, location), location)
      : source;
  try {
    return encodeValue(value, 'It', { exact: true, maxDepth: REQUEST_DEPTH });
  } catch (error) {
    throw location.error(messageOf(error).replace(/\.$/, ''));
  }
}

function textOf(source: string | Uint8Array, location: JsonLocation): string {
  if (typeof source === 'string') return source.replace(/^\ufeff/, '');
  try {
    return decodeText('the JSON', source, { fix: 'Save it as UTF-8' });
  } catch (error) {
    throw location.error(messageOf(error));
  }
}

function parse(text: string, location: JsonLocation): Json {
  try {
    return parseKeepingDigits(text, location);
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw error;
    const printed = /^\s*b['"]/.test(text)
      ? ". It looks like Python's bytes, printed: decode them first"
      : '';
    throw location.error(`they are not JSON (${error.message})${printed}`);
  }
}

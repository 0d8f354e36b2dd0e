import type { Json } from '../../agent/types/json.js';
import type { Message } from '../../agent/types/messages.js';
import { importUserContent } from './content.js';
import { importReply, importSpeech, type OpenCall } from './import-reply.js';
import { Place } from './place.js';
import { importResult } from './results.js';
import { messagesShape, requestPartShape } from './schemas.js';
import { readSource } from './source.js';

/**
 * Reads Pydantic AI's message JSON, as text, bytes or a parsed list, into a run's `history`. Whatever the
 * model saw there and will not see here is told to `onWarning`, or else to `process.emitWarning`.
 *
 * @example
 * const history = fromPydanticMessages(await readFile('messages.json'));
 */
export function fromPydanticMessages(
  json: string | Uint8Array | readonly unknown[],
  options: { onWarning?(message: string): void } = {},
): Message[] {
  const root = new Place(options.onWarning ?? ((message) => process.emitWarning(message, 'PerdureWarning')));
  let open: OpenCall[] = [];
  return root.parse(messagesShape, readSource(json, root)).flatMap((entry, index) => {
    if (entry.kind === 'request')
      return entry.parts.flatMap((part, at) => importRequestPart(part, open, root.at(index, 'parts', at)));
    const { message, calls } = importReply(entry, root.at(index));
    open = calls;
    return [message];
  });
}

function importRequestPart(value: Json, open: OpenCall[], place: Place): Message[] {
  const part = place.parse(requestPartShape, value);
  // Such a part was for one request, and Pydantic AI does not show it again either.
  if ('scope' in part && part.scope === 'request') return [];
  switch (part.part_kind) {
    case 'system-prompt':
      return [{ role: 'system', text: part.content }];
    case 'user-prompt':
      return [{ role: 'user', parts: importUserContent(part.content, place.at('content')) }];
    case 'capability':
      place.warn("this capability's content is shown as the user's words");
      return [{ role: 'user', parts: importUserContent(part.content, place.at('content')) }];
    case 'speech':
      return [{ role: 'user', parts: importSpeech(part, place) }];
    case 'tool-return':
      return [importResult(part, answer(open, part.tool_call_id, part.tool_name), place)];
    case 'retry-prompt':
    case 'retry-feedback': {
      const { content, tool_name: tool } = part;
      if (typeof tool === 'string')
        return [
          {
            role: 'tool',
            callId: answer(open, part.tool_call_id, tool),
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
      place.warn('this compaction is left out, as it has no readable summary');
      return [];
    case 'instruction-baseline':
      return [];
    default:
      place.warn(
        `this ${part.part_kind} is left out, as an agent here brings its own instructions, tools and settings`,
      );
      return [];
  }
}

/** Closes the call that a result answers, and returns its id. The oldest files have no ids, only names. */
function answer(open: OpenCall[], id: string | null | undefined, tool: string): string {
  const at = open.findIndex(({ call, knownAs }) => (id ? knownAs === id : call.name === tool));
  return (at < 0 ? id : open.splice(at, 1)[0]?.call.id) ?? '';
}

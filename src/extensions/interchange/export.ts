import { z } from 'zod';
import { runRequestSchema } from '../../agent/define/schemas.js';
import type { Json } from '../../agent/types/json.js';
import type { Message, ToolCallPart } from '../../agent/types/messages.js';
import { parseOrThrow } from '../../schema/options.js';
import { exportUserContent } from './content.js';
import { exportReply } from './export-reply.js';
import { exportResult } from './results.js';

/**
 * Writes a transcript as Pydantic AI's messages, which its `ModelMessagesTypeAdapter` reads.
 *
 * @example
 * await writeFile('messages.json', JSON.stringify(toPydanticMessages(await run.messages())));
 */
export function toPydanticMessages(messages: readonly Message[]): Json[] {
  const history = parseOrThrow(z.array(z.unknown()), messages, 'The transcript', 'invalid_input');
  parseOrThrow(
    runRequestSchema,
    { agent: 'none', prompt: 'none', history },
    'The transcript',
    'invalid_input',
  );

  const exported: object[] = [];
  const taken = new Set<string>();
  let open: { id: string; knownAs: string }[] = [];
  let request: object[] | undefined;

  // A provider may use an id again, but Pydantic AI matches calls and results across the whole history.
  const idFor = ({ id, providerId }: ToolCallPart) => {
    let knownAs = providerId && !taken.has(providerId) ? providerId : id;
    for (let serial = taken.size; !knownAs || taken.has(knownAs); serial++) knownAs = `call_${serial}`;
    taken.add(knownAs);
    open.push({ id, knownAs });
    return knownAs;
  };
  const exportedIdOf = (callId: string) => {
    const at = open.findIndex(({ id }) => id === callId);
    return (at < 0 ? undefined : open.splice(at, 1)[0]?.knownAs) ?? callId;
  };

  for (const message of messages) {
    if (message.role === 'assistant') {
      [open, request] = [[], undefined];
      exported.push(exportReply(message, idFor));
      continue;
    }
    if (!request) {
      request = [];
      exported.push({ kind: 'request', parts: request });
    }
    if (message.role === 'tool') request.push(exportResult(message, exportedIdOf(message.callId)));
    else if (message.role === 'system') request.push({ part_kind: 'system-prompt', content: message.text });
    else {
      const content = exportUserContent(message.parts);
      const isRetry = message.correction && typeof content === 'string';
      request.push({ part_kind: isRetry ? 'retry-prompt' : 'user-prompt', content });
    }
  }
  return JSON.parse(withoutLoneSurrogates(JSON.stringify(exported)));
}

/**
 * Pydantic rejects lone surrogates. They are the only surrogates that `JSON.stringify` escapes, so they can
 * be found in the text.
 */
function withoutLoneSurrogates(json: string): string {
  return json.replace(/\\(?:\\|ud[89a-f]..)/g, (sequence) => (sequence.length === 2 ? sequence : '\ufffd'));
}

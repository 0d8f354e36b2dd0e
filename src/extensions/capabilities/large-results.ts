import { z } from 'zod';
import { type Capability, defineCapability } from '../../agent/define/capability.js';
import { defineTool } from '../../agent/define/tool.js';
import { ToolFailed } from '../../agent/types/errors.js';
import type { Message, ToolMessage } from '../../agent/types/messages.js';
import { isWholeNumber, mustBe, optionsSchema, parseOrThrow } from '../../schema/options.js';

const READER = 'read_result';

const largeResultsOptionsSchema = optionsSchema<NonNullable<Parameters<typeof largeResults>[0]>>({
  maxCharacters: mustBe('a whole number, 100 or more', (value) => isWholeNumber(value, 100)),
});

/**
 * Shows the model only the start of a long tool result, and gives it the tool `read_result` to read the rest. The
 * transcript keeps the whole result.
 *
 * @example
 * const agent = defineAgent({ name: 'logs', tools: [readLog], capabilities: [largeResults()] });
 */
export function largeResults(options: { /** 20,000 by default. */ maxCharacters?: number } = {}): Capability {
  parseOrThrow(largeResultsOptionsSchema, options, 'largeResults');
  const { maxCharacters = 20_000 } = options;

  /** One page of a result, and how to get the next. */
  function page(text: string, id: string, from: number): string {
    const [start, end] = [boundary(text, from), boundary(text, from + maxCharacters)];
    const more =
      end < text.length ? ` For more, call ${READER} with ${JSON.stringify({ id, offset: end })}.` : '';
    return `${text.slice(start, end)}\n[Characters ${start} to ${end} of ${text.length}.${more}]`;
  }

  const reader = defineTool({
    name: READER,
    description: 'Read on in a tool result that was cut short.',
    input: z.object({
      id: z.string(),
      offset: z.int().nonnegative().describe('The character to start at.'),
      find: z
        .string()
        .optional()
        .describe('Skip ahead to just before the next place that has exactly this text.'),
    }),
    async execute({ id, offset, find }, ctx) {
      const result = (await ctx.messages()).findLast(
        (message) => message.role === 'tool' && message.callId === id,
      );
      if (result?.role !== 'tool') throw new ToolFailed(`There is no result with the id "${id}".`);
      const text = wholeText(result);
      const match = find ? text.indexOf(find, offset) : offset;
      if (match < 0) return `The text is not found after character ${offset}.`;
      return page(text, id, Math.max(offset, match - Math.floor(maxCharacters / 10)));
    },
  });

  // Stored messages are the same objects from step to step, so each is measured once.
  const shortened = new WeakMap<Message, Message>();
  function shorten(message: Message): Message {
    if (message.role !== 'tool' || message.tool === READER) return message;
    if (!shortened.has(message)) {
      const text = wholeText(message);
      shortened.set(
        message,
        text.length > maxCharacters ? { ...message, content: page(text, message.callId, 0) } : message,
      );
    }
    return shortened.get(message) ?? message;
  }

  return defineCapability({
    name: 'largeResults',
    tools: [reader],
    model: { before: (request) => ({ ...request, messages: request.messages.map(shorten) }) },
  });
}

function wholeText({ content }: ToolMessage): string {
  return typeof content === 'string' ? content : JSON.stringify(content);
}

/** The nearest index, at or before `at`, that does not split a surrogate pair. */
function boundary(text: string, at: number): number {
  if (at >= text.length) return text.length;
  return at > 0 && (text.codePointAt(at - 1) ?? 0) > 0xffff ? at - 1 : at;
}

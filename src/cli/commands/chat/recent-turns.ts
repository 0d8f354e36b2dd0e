import type { Message } from '../../../agent/types/messages.js';
import { textOf } from '../../../agent/types/messages.js';
import { formatFile, preview } from '../../display/messages.js';
import { safeLine, safeText } from '../../display/sanitize.js';
import type { Paint } from '../../display/streams.js';

const RECENT_TURNS = 3;

/** Formats the last turns of a transcript, much as the chat showed them. */
export function describeRecentTurns(messages: Message[], paint: Paint): string[] {
  const starts = messages.flatMap((message, at) =>
    message.role === 'user' && !message.correction ? [at] : [],
  );
  const lines = messages.slice(starts.at(-RECENT_TURNS) ?? 0).flatMap((message) => {
    if (message.role === 'assistant') {
      const calls = message.parts.filter((part) => part.type === 'tool-call');
      return [
        safeText(textOf(message.parts)),
        ...calls.map(
          ({ name, args }) => `${paint('cyan', '→')} ${safeLine(name)} ${paint('dim', preview(args))}`,
        ),
      ];
    }
    if (message.role !== 'user' || message.correction) return [];
    const said = message.parts.map((part) => (part.type === 'text' ? safeText(part.text) : formatFile(part)));
    return [`${paint('bold', '> ')}${said.join(' ')}`];
  });
  const more = starts.length > RECENT_TURNS ? paint('dim', '… "perdure show" has the earlier turns.') : '';
  return [more, ...lines].filter(Boolean);
}

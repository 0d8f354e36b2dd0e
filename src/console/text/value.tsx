import { useMemo, useState } from 'preact/hooks';
import type { Json } from '../../agent/types/json.js';
import { formatCount } from '../format.js';
import { escapeOf, splitHidden } from './exact.js';

const SHOWN_CHARACTERS = 10_000;
const STRINGS = /("[^"\\]*(?:\\.[^"\\]*)*")/;

/** Shows text with its hidden characters escaped and highlighted. */
export function ExactText({ text }: { text: string }) {
  return (
    <bdi dir="ltr">
      {splitHidden(text).map((piece, index) =>
        index % 2 ? (
          <mark key={index} title="An invisible character">
            {escapeOf(piece)}
          </mark>
        ) : (
          piece
        ),
      )}
    </bdi>
  );
}

/**
 * Highlights JSON. Each string is isolated, so that right-to-left letters in it cannot reorder the text
 * around it.
 */
function coloured(json: string) {
  return json.split(STRINGS).map((piece, index, pieces) =>
    index % 2 ? (
      <span key={index} class={pieces[index + 1]?.startsWith(':') ? 'key' : 'string'}>
        <ExactText text={piece} />
      </span>
    ) : (
      <ExactText key={index} text={piece} />
    ),
  );
}

/**
 * Shows a JSON value.
 *
 * @param whole Never truncates, and shows a string with its quotes. Use it for values that a person decides
 * on.
 */
export function Value({ value, whole }: { value: Json; whole?: boolean }) {
  const [all, setAll] = useState(whole);
  const { content, remaining } = useMemo(() => {
    const plain = typeof value === 'string' && !whole;
    const text = plain ? value : JSON.stringify(value, null, 2);
    const shown = all ? text : text.slice(0, SHOWN_CHARACTERS);
    return {
      content: plain ? <ExactText text={shown} /> : coloured(shown),
      remaining: text.length - shown.length,
    };
  }, [value, whole, all]);
  return (
    <div class="value">
      <pre>{content}</pre>
      {remaining > 0 && (
        <button type="button" class="quiet" onClick={() => setAll(true)}>
          Show {formatCount(remaining)} more characters
        </button>
      )}
    </div>
  );
}

import { useMemo, useState } from 'preact/hooks';
import type { Json } from '../../agent/types/json.js';
import { count } from '../format.js';
import { escapeOf, splitHidden } from './exact.js';

const SHOWN_CHARACTERS = 10_000;
const STRINGS = /("[^"\\]*(?:\\.[^"\\]*)*")/;

/** Text with its hidden characters spelled out. */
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

/** Each string is isolated, so that right-to-left letters in one cannot move what stands around it. */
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

/** @param whole Shows all of it at once, and a string with its quotes: for what a person is to decide on. */
export function Value({ value, whole }: { value: Json; whole?: boolean }) {
  const [all, setAll] = useState(whole);
  const { content, left } = useMemo(() => {
    const plain = typeof value === 'string' && !whole;
    const text = plain ? value : JSON.stringify(value, null, 2);
    const shown = all ? text : text.slice(0, SHOWN_CHARACTERS);
    return {
      content: plain ? <ExactText text={shown} /> : coloured(shown),
      left: text.length - shown.length,
    };
  }, [value, whole, all]);
  return (
    <div class="value">
      <pre>{content}</pre>
      {left > 0 && (
        <button type="button" class="quiet" onClick={() => setAll(true)}>
          Show {count(left)} more characters
        </button>
      )}
    </div>
  );
}

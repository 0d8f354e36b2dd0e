const OPEN = '<think>';
const CLOSE = '</think>';

/**
 * Splits off the reasoning that some models write between tags at the start of their text. The result does
 * not depend on where the text is cut into pieces. A tag further on is just text.
 */
export function thinkSplitter(emit: (delta: { type: 'text' | 'reasoning'; text: string }) => void): {
  push(text: string): void;
  end(): void;
} {
  let state: 'start' | 'reasoning' | 'text' = 'start';
  let held = '';
  const release = (length: number) => {
    if (length > 0) emit({ type: state === 'reasoning' ? 'reasoning' : 'text', text: held.slice(0, length) });
    held = held.slice(length);
  };

  return {
    push(text) {
      held += text;
      if (state === 'start') {
        const start = held.trimStart();
        if (start.startsWith(OPEN)) [state, held] = ['reasoning', start.slice(OPEN.length)];
        else if (OPEN.startsWith(start)) return;
        else state = 'text';
      }
      if (state === 'reasoning') {
        const end = held.indexOf(CLOSE);
        if (end < 0) {
          const last = held.lastIndexOf('<');
          release(last >= 0 && CLOSE.startsWith(held.slice(last)) ? last : held.length);
          return;
        }
        release(end);
        [state, held] = ['text', held.slice(CLOSE.length)];
      }
      release(held.length);
    },
    end: () => release(held.length),
  };
}

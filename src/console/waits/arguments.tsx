import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import type { Json } from '../../agent/types/json.js';
import { Field } from '../controls.js';
import { hasHidden, parseExact, toEditable } from '../text/exact.js';
import { Value } from '../text/value.js';

export function Arguments({ title, args }: { title: string; args: Json }) {
  return (
    <section class="stack tight">
      <h3>{title}</h3>
      <Value value={args} whole />
      {hasHidden(args) && <p class="notice waiting">These hold invisible characters, which are marked.</p>}
    </section>
  );
}

/**
 * Shows a call's arguments with an editor. `read` returns the edited arguments, or undefined if they are
 * unchanged.
 */
export function useArguments(args: Json, closed: boolean) {
  const [text, setText] = useState<string>();
  const editor = useRef<HTMLTextAreaElement>(null);
  const editing = text !== undefined;
  useLayoutEffect(() => editor.current?.focus(), [editing]);

  function read(): Json | undefined {
    if (text === undefined) return undefined;
    const edited = parseExact(text);
    // The server treats null as "no change", and would run the call with the model's arguments.
    if (edited === null) throw new Error('The arguments cannot be null.');
    return JSON.stringify(edited) === JSON.stringify(args) ? undefined : edited;
  }

  function preview() {
    try {
      const edited = read();
      return (
        edited !== undefined && <Arguments title={closed ? 'Your edit' : 'Will run with'} args={edited} />
      );
    } catch (error) {
      return <p class="notice waiting">{(error as Error).message}</p>;
    }
  }

  const inputs = (
    <div class="stack tight">
      <button
        type="button"
        class="quiet corner"
        onClick={() => setText(editing ? undefined : toEditable(args))}
      >
        {editing ? 'Discard edits' : 'Edit arguments'}
      </button>
      {editing ? (
        <Field label="Arguments">
          {(control) => (
            <textarea
              {...control}
              ref={editor}
              class="code"
              rows={6}
              spellcheck={false}
              autocapitalize="off"
              value={text}
              onInput={(event) => setText(event.currentTarget.value)}
            />
          )}
        </Field>
      ) : (
        <Arguments title="Arguments" args={args} />
      )}
      {preview()}
    </div>
  );
  return { inputs, read };
}

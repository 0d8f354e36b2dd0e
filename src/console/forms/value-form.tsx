import { useState } from 'preact/hooks';
import type { Json, JsonObject } from '../../agent/types/json.js';
import { Field } from '../controls.js';
import { toEditable } from '../text/exact.js';
import { ExactText, Value } from '../text/value.js';
import { type FormField, formFieldsOf, readFields } from './fields.js';

interface InputProps {
  field: FormField;
  value: string;
  onChange(text: string): void;
}

const labelOf = (choice: Json) =>
  typeof choice === 'boolean' ? (choice ? 'Yes' : 'No') : toEditable(choice).replace(/^"(.*)"$/, '$1');

function Input({ field: { label, hint, kind, choices, required }, value, onChange }: InputProps) {
  const onInput = (event: Event) => onChange((event.currentTarget as HTMLInputElement).value);
  return (
    <Field label={<ExactText text={label} />} hint={hint}>
      {(control) => {
        const shared = { ...control, value, onInput, 'aria-required': required };
        if (kind === 'number') return <input {...shared} autocomplete="off" />;
        if (kind === 'text') return <textarea {...shared} rows={1} />;
        if (kind === 'json') return <textarea {...shared} class="code" rows={3} spellcheck={false} />;
        return (
          <select {...shared}>
            <option value="">Choose…</option>
            {choices.map((choice, index) => (
              <option key={index} value={toEditable(choice)}>
                {labelOf(choice)}
              </option>
            ))}
          </select>
        );
      }}
    </Field>
  );
}

/**
 * Returns the inputs for a value that fits `schema`, and a function to read them. The user can also switch to
 * JSON.
 */
export function useValueForm(schema: JsonObject | undefined, name: string, required = true) {
  const [typed, setTyped] = useState<Record<number, string>>({});
  const [raw, setRaw] = useState<string>();
  const schemaFields = formFieldsOf(schema ?? {}, name);
  const jsonFields = formFieldsOf({}, name, [], required);
  const onlyJson = schemaFields[0]?.kind === 'json' && schemaFields[0].path.length === 0;
  const asJson = onlyJson || raw !== undefined;
  const fields = asJson ? jsonFields : schemaFields;
  const texts = asJson ? [raw ?? ''] : schemaFields.map(({ initial }, index) => typed[index] ?? initial);

  const read = () => (required || texts.some(Boolean) ? readFields(fields, texts) : undefined);
  function toJson() {
    try {
      const value = readFields(
        schemaFields.map((field) => ({ ...field, required: false })),
        texts,
      );
      setRaw(value === undefined ? '' : toEditable(value));
    } catch {
      setRaw('');
    }
  }

  const inputs = (
    <div class="stack">
      <div class="fields">
        {fields.map((field, index) => (
          <Input
            key={`${asJson}${index}`}
            field={field}
            value={texts[index] ?? ''}
            onChange={(text) => (asJson ? setRaw(text) : setTyped((old) => ({ ...old, [index]: text })))}
          />
        ))}
      </div>
      {asJson && schema && (
        <details>
          <summary>Schema</summary>
          <Value value={schema} />
        </details>
      )}
      {!onlyJson && (
        <button type="button" class="quiet" onClick={() => (asJson ? setRaw(undefined) : toJson())}>
          {asJson ? 'Back to the form' : 'Write as JSON'}
        </button>
      )}
    </div>
  );
  return { inputs, read };
}

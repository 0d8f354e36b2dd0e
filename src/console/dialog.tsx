import type { ComponentChildren } from 'preact';
import { useId, useLayoutEffect, useRef } from 'preact/hooks';
import { ErrorNotice, submitHandler } from './controls.js';
import { useAction } from './requests.js';

interface DialogProps {
  title: string;
  /** The label of the submit button. */
  verb: string;
  danger?: boolean;
  act(form: FormData): unknown;
  onClose(): void;
  children: ComponentChildren;
}

/** A modal form. It closes when `act` succeeds, and shows the error when `act` fails. */
export function Dialog({ title, verb, danger, act, onClose, children }: DialogProps) {
  const dialog = useRef<HTMLDialogElement>(null);
  const action = useAction();
  const id = useId();
  useLayoutEffect(() => dialog.current?.showModal(), []);
  const close = () => dialog.current?.close();
  async function confirm(form: FormData) {
    await act(form);
    close();
  }
  return (
    <dialog ref={dialog} class="panel padded" aria-labelledby={id} onClose={onClose}>
      <form class="stack" onSubmit={submitHandler((form) => action.run(() => confirm(form)))}>
        <h2 id={id}>{title}</h2>
        {children}
        <div class="row end">
          <button type="button" onClick={close}>
            Back
          </button>
          <button type="submit" class={danger ? 'danger' : 'primary'} aria-disabled={action.busy}>
            {verb}
          </button>
        </div>
        <ErrorNotice>{action.problem}</ErrorNotice>
      </form>
    </dialog>
  );
}

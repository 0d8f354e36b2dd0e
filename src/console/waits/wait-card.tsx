import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import type { Wait } from '../../agent/types/waits.js';
import type { DecisionResult } from '../../client/types.js';
import { Badge, Definition, Field, Time, type Tone } from '../controls.js';
import { Dialog } from '../dialog.js';
import { useValueForm } from '../forms/value-form.js';
import { runLink } from '../routing.js';
import { useSession } from '../session.js';
import { ExactText } from '../text/value.js';
import { Arguments, useArguments } from './arguments.js';
import { viewOf } from './kinds.js';
import { useDecision } from './use-decision.js';
import { describeResult, waitSubject } from './wording.js';

const TONES: Partial<Record<DecisionResult['status'], Tone>> = {
  applied: 'good',
  invalid: 'bad',
  queued: 'busy',
};

function WaitDetails({ wait }: { wait: Wait }) {
  const { runId, agent, step, openedAt, expiresAt, idempotencyKey, question, reason } = wait;
  const { help } = viewOf(wait);
  return (
    <>
      <dl class="facts">
        <Definition name="Run">
          <a href={runLink(runId)}>
            {agent ?? runId}, step {step}
          </a>
        </Definition>
        <Definition name="Run id">{agent && <code>{runId}</code>}</Definition>
        <Definition name="Opened">
          <Time iso={openedAt} />
        </Definition>
        <Definition name="Expires">{expiresAt && <Time iso={expiresAt} />}</Definition>
        <Definition name="Idempotency key">{idempotencyKey && <code>{idempotencyKey}</code>}</Definition>
      </dl>
      {question && (
        <p class="question verbatim">
          <ExactText text={question} />
        </p>
      )}
      {reason && (
        <p class="verbatim">
          <ExactText text={reason} />
        </p>
      )}
      {help && <p>{help}</p>}
    </>
  );
}

export function WaitCard({ wait, open, onSent }: { wait: Wait; open: boolean; onSent?(): void }) {
  const { args = {}, schema, offered, fixedArgs } = wait;
  const view = viewOf(wait);
  const { hasRole, me } = useSession();
  const { result, problem, busy, closed, decide } = useDecision(wait, open, onSent);
  const edited = useArguments(args, closed);
  const form = useValueForm(schema, view.valueLabel);
  const [typedNote, setNote] = useState('');
  const [always, setAlways] = useState(false);
  const [aborting, setAborting] = useState(false);
  const statusLine = useRef<HTMLParagraphElement>(null);
  const acted = useRef(false);
  // The button that had the focus is now disabled, so the focus moves to the status line.
  useLayoutEffect(() => {
    if (closed && acted.current) statusLine.current?.focus();
  }, [closed]);

  const allowed = hasRole('approve') || (offered && hasRole('run'));
  const mayGrant = !view.grantsBudget || me.tenant === undefined;
  const note = typedNote.trim() || undefined;
  const isApproval = view.input === 'approval';
  const editable = isApproval && allowed && !fixedArgs;
  const button = (label: string, style: string, answer: Parameters<typeof decide>[0]) => (
    <button
      type="button"
      class={style}
      aria-disabled={busy}
      onClick={() => {
        acted.current = true;
        decide(answer);
      }}
    >
      {label}
    </button>
  );
  const tone = problem ? 'bad' : result && (TONES[result.status] ?? 'waiting');

  return (
    <article class="panel padded stack wait" aria-label={`${view.label}: ${waitSubject(wait)}`}>
      <h2 class="row">
        <Badge tone={closed ? 'plain' : 'waiting'}>{view.label}</Badge>
        <code>
          <ExactText text={waitSubject(wait)} />
        </code>
      </h2>
      <WaitDetails wait={wait} />
      {(isApproval ? !editable : Object.keys(args ?? {}).length > 0) && (
        <Arguments title={view.argsTitle} args={args} />
      )}
      {allowed ? (
        <fieldset class="stack" disabled={closed}>
          {isApproval ? editable && edited.inputs : mayGrant && form.inputs}
          {!mayGrant && <p class="muted">Only a caller who has no tenant may grant more budget.</p>}
          <Field label="Note" hint="Optional, for the record. The model is told the note of a denial.">
            {(control) => (
              <input
                {...control}
                maxLength={10_000}
                value={typedNote}
                onInput={(event) => setNote(event.currentTarget.value)}
              />
            )}
          </Field>
          {isApproval && (
            <label class="check">
              <input type="checkbox" checked={always} onChange={() => setAlways(!always)} />
              Also approve this tool's other calls in this run
            </label>
          )}
          <div class="row">
            {isApproval
              ? button(view.submitLabel, 'primary', () => ({
                  approved: true,
                  args: edited.read(),
                  always: always || undefined,
                  note,
                }))
              : mayGrant &&
                button(view.submitLabel, 'primary', () => ({
                  value: form.read() ?? null,
                  note,
                }))}
            {view.approveLabel && mayGrant && button(view.approveLabel, '', () => ({ approved: true, note }))}
            {view.canBeDenied && button('Deny', '', () => ({ approved: false, note }))}
            <button type="button" class="quiet far" onClick={() => setAborting(true)}>
              Abort…
            </button>
          </div>
        </fieldset>
      ) : (
        <p class="muted">Deciding this needs the role "approve".</p>
      )}
      <p ref={statusLine} class={`notice verdict ${tone ?? ''}`} role="status" tabIndex={-1}>
        <ExactText text={busy ? 'Sending…' : (problem ?? (result ? describeResult(result) : ''))} />
      </p>
      {result?.status === 'already-decided' && result.decision.args !== undefined && (
        <Arguments title="Approved with" args={result.decision.args} />
      )}
      {aborting && (
        <Dialog
          title="Abort the run?"
          verb="Abort"
          danger
          act={() => decide(() => ({ abort: true, note }))}
          onClose={() => setAborting(false)}
        >
          <p>The run ends as cancelled. In a conversation, only the turn ends.</p>
        </Dialog>
      )}
    </article>
  );
}

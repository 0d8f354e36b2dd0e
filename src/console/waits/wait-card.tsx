import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import type { Wait } from '../../agent/types/waits.js';
import type { DecisionResult } from '../../client/types.js';
import { Badge, Fact, Field, Time, type Tone } from '../controls.js';
import { Dialog } from '../dialog.js';
import { useValueForm } from '../forms/value-form.js';
import { runLink } from '../routing.js';
import { useSession } from '../session.js';
import { Exact } from '../text/value.js';
import { Arguments, useArguments } from './arguments.js';
import { useDeciding } from './deciding.js';
import { describeResult, kindOf, subjectOf } from './wording.js';

const TONES: Partial<Record<DecisionResult['status'], Tone>> = {
  applied: 'good',
  invalid: 'bad',
  queued: 'busy',
};

const HELP: Partial<Record<Wait['kind'], string>> = {
  outcome: 'This call was cut off, and may have taken effect. Look it up in the other system by its key.',
  result: 'The result of this call is to come from outside.',
};

function About({ wait }: { wait: Wait }) {
  const { runId, agent, step, openedAt, expiresAt, idempotencyKey, question, reason, kind } = wait;
  return (
    <>
      <dl class="facts">
        <Fact name="Run">
          <a href={runLink(runId)}>
            {agent ?? runId}, step {step}
          </a>
        </Fact>
        <Fact name="Run id">{agent && <code>{runId}</code>}</Fact>
        <Fact name="Opened">
          <Time iso={openedAt} />
        </Fact>
        <Fact name="Expires">{expiresAt && <Time iso={expiresAt} />}</Fact>
        <Fact name="Idempotency key">{idempotencyKey && <code>{idempotencyKey}</code>}</Fact>
      </dl>
      {question && (
        <p class="question verbatim">
          <Exact text={question} />
        </p>
      )}
      {reason && (
        <p class="verbatim">
          <Exact text={reason} />
        </p>
      )}
      {HELP[kind] && <p>{HELP[kind]}</p>}
    </>
  );
}

export function WaitCard({ wait, open, onSent }: { wait: Wait; open: boolean; onSent?(): void }) {
  const { kind, args = {}, schema, offered, fixedArgs } = wait;
  const { may, me } = useSession();
  const { result, problem, busy, settled, decide } = useDeciding(wait, open, onSent);
  const edited = useArguments(args, settled);
  const form = useValueForm(schema, kind === 'result' ? 'Result' : 'Answer');
  const [typedNote, setNote] = useState('');
  const [always, setAlways] = useState(false);
  const [aborting, setAborting] = useState(false);
  const verdict = useRef<HTMLParagraphElement>(null);
  const acted = useRef(false);
  // The button that had the focus is disabled now.
  useLayoutEffect(() => {
    if (settled && acted.current) verdict.current?.focus();
  }, [settled]);

  const allowed = may('approve') || (offered && may('run'));
  const mayGrant = kind !== 'budget' || me.tenant === undefined;
  const note = typedNote.trim() || undefined;
  const isApproval = kind === 'approval';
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
    <article class="panel padded stack wait" aria-label={`${kindOf(wait)}: ${subjectOf(wait)}`}>
      <h2 class="row">
        <Badge tone={settled ? 'plain' : 'waiting'}>{kindOf(wait)}</Badge>
        <code>
          <Exact text={subjectOf(wait)} />
        </code>
      </h2>
      <About wait={wait} />
      {(isApproval ? !editable : Object.keys(args ?? {}).length > 0) && (
        <Arguments title={kind === 'budget' ? 'Limit' : 'Arguments'} args={args} />
      )}
      {allowed ? (
        <fieldset class="stack" disabled={settled}>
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
              ? button('Approve', 'primary', () => ({
                  approved: true,
                  args: edited.read(),
                  always: always || undefined,
                  note,
                }))
              : mayGrant &&
                button(kind === 'budget' ? 'Set limits' : 'Send answer', 'primary', () => ({
                  value: form.read() ?? null,
                  note,
                }))}
            {kind === 'budget' &&
              mayGrant &&
              button('Grant as much again', '', () => ({ approved: true, note }))}
            {kind !== 'outcome' && button('Deny', '', () => ({ approved: false, note }))}
            <button type="button" class="quiet far" onClick={() => setAborting(true)}>
              Abort…
            </button>
          </div>
        </fieldset>
      ) : (
        <p class="muted">Deciding this needs the role "approve".</p>
      )}
      <p ref={verdict} class={`notice verdict ${tone ?? ''}`} role="status" tabIndex={-1}>
        <Exact text={busy ? 'Sending…' : (problem ?? (result ? describeResult(result) : ''))} />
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

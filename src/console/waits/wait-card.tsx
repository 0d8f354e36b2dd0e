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
import { consentLinkOf, viewOf } from './kinds.js';
import { QuorumFacts } from './quorum.js';
import { useDecision } from './use-decision.js';
import { describeResult, waitSubject } from './wording.js';

const TONES: Partial<Record<DecisionResult['status'], Tone>> = {
  applied: 'good',
  invalid: 'bad',
  queued: 'busy',
};

function WaitDetails({ wait, open }: { wait: Wait; open: boolean }) {
  const { runId, agent, step, openedAt, expiresAt, idempotencyKey, question, reason } = wait;
  const { summary, quorum, tenant, service, user } = wait;
  const { help } = viewOf(wait);
  const consentLink = open && consentLinkOf(wait);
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
        <Definition name="Tenant">{tenant && <ExactText text={tenant} />}</Definition>
        <Definition name="Service">{service && <ExactText text={service} />}</Definition>
        <Definition name="User">{user && <ExactText text={user} />}</Definition>
      </dl>
      {summary && (
        <p class="question verbatim">
          <ExactText text={summary} />
        </p>
      )}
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
      {consentLink && (
        <p class="verbatim">
          <a href={consentLink} target="_blank" rel="noopener noreferrer">
            <ExactText text={consentLink} />
          </a>
        </p>
      )}
      {quorum && <QuorumFacts quorum={quorum} open={open} />}
    </>
  );
}

export function WaitCard({ wait, open, onSent }: { wait: Wait; open: boolean; onSent?(): void }) {
  const { args = {}, schema, offered, fixedArgs, quorum } = wait;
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
  const hasApproved = quorum?.approvals.some(({ by }) => by === me.name);
  // The button that had the focus is now disabled or gone, so the focus moves to the status line.
  useLayoutEffect(() => {
    if ((closed || hasApproved) && acted.current) statusLine.current?.focus();
  }, [closed, hasApproved]);

  const isRequester = quorum?.excluded?.includes(me.name);
  const allowed = !isRequester && (hasRole('approve') || (offered && hasRole('start')));
  const mayGrant = !view.grantsBudget || me.tenant === undefined;
  const note = typedNote.trim() || undefined;
  const isApproval = view.input === 'approval';
  const editable = isApproval && allowed && !fixedArgs && quorum?.edits !== false && !hasApproved;
  const takesValue = view.input === 'value' && mayGrant;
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
      <WaitDetails wait={wait} open={!closed} />
      {(isApproval ? !editable : Object.keys(args ?? {}).length > 0) && (
        <Arguments title={view.argsTitle} args={args} />
      )}
      {allowed ? (
        <fieldset class="stack" disabled={closed}>
          {isApproval ? editable && edited.inputs : takesValue && form.inputs}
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
          {isApproval && !quorum && (
            <label class="check">
              <input type="checkbox" checked={always} onChange={() => setAlways(!always)} />
              Also approve this tool's other calls in this run
            </label>
          )}
          <div class="row">
            {isApproval
              ? !hasApproved &&
                button(view.submitLabel, 'primary', () => ({
                  approved: true,
                  args: editable ? edited.read() : undefined,
                  always: always || undefined,
                  note,
                }))
              : takesValue &&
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
        <p class="muted">
          {isRequester
            ? 'You asked for this run, so somebody else must decide.'
            : 'Deciding this needs the role "approve".'}
        </p>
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

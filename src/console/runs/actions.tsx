/** What a person can do to a run: fork it, retry it, or cancel it. */
import { useState } from 'preact/hooks';
import type { RunStatus } from '../../client/types.js';
import { escapePath } from '../api.js';
import { Field } from '../controls.js';
import { Dialog } from '../dialog.js';
import { useIdempotencyKey } from '../requests.js';
import { navigate, runLink } from '../routing.js';
import { mayControl, useSession } from '../session.js';
import { parseExact } from '../text/exact.js';
import type { StepRow, TimelineRow } from '../timeline/rows.js';

const TOOL_MODES = {
  'recorded-or-live': 'Reuse recorded results, and run only new calls',
  recorded: 'Reuse recorded results, and run nothing',
  live: 'Run every call again, with its side effects',
};

const readInput = (form: FormData, name: string) => String(form.get(name) ?? '').trim() || undefined;

export function ForkDialog({ row, onClose }: { row: TimelineRow<StepRow>; onClose(): void }) {
  const { api, me } = useSession();
  const keyFor = useIdempotencyKey();
  async function fork(form: FormData) {
    const [tools, model, instructions] = ['tools', 'model', 'instructions'].map((name) =>
      readInput(form, name),
    );
    const body = { from: row.step, tools, model, instructions };
    const { id } = await api.post<RunStatus>(escapePath`runs/${row.runId}/fork`, body, {
      headers: { 'idempotency-key': keyFor(body) },
    });
    navigate(runLink(id));
  }
  return (
    <Dialog title={`Fork ${row.agent} from step ${row.step}`} verb="Fork" act={fork} onClose={onClose}>
      <p>A new run shares the earlier steps, and takes this one anew. This run is not changed.</p>
      <fieldset class="stack tight">
        <legend>Tools</legend>
        {Object.entries(TOOL_MODES).map(([mode, label], index) => (
          <label key={mode} class="check">
            <input type="radio" name="tools" value={mode} defaultChecked={index === 0} />
            {label}
          </label>
        ))}
      </fieldset>
      {me.tenant === undefined && (
        <>
          <Field label="Model" hint="Optional. An id such as openai:gpt-6.1-sol, or an alias.">
            {(control) => <input {...control} name="model" autocomplete="off" />}
          </Field>
          <Field label="Instructions" hint="Optional. In place of the agent's own.">
            {(control) => <textarea {...control} name="instructions" rows={2} />}
          </Field>
        </>
      )}
    </Dialog>
  );
}

export function RunActions({ run, onDone }: { run: RunStatus; onDone(): void }) {
  const session = useSession();
  const { api, me, hasRole } = session;
  const [openDialog, setOpenDialog] = useState<'cancel' | 'retry'>();
  const onClose = () => setOpenDialog(undefined);
  const post = (verb: string, body?: object) =>
    api.post(escapePath`runs/${run.id}/${verb}`, body).then(onDone);
  function retry(form: FormData) {
    const limits = readInput(form, 'limits');
    return post('retry', { limits: limits && parseExact(limits) });
  }
  if (!mayControl(session, run)) return null;
  return (
    <>
      {(run.state === 'running' || run.state === 'waiting') && !run.compensation && (
        <button type="button" onClick={() => setOpenDialog('cancel')}>
          Cancel…
        </button>
      )}
      {run.state === 'failed' && !run.error?.final && hasRole('run') && (
        <button type="button" onClick={() => setOpenDialog('retry')}>
          Retry…
        </button>
      )}
      {openDialog === 'cancel' && (
        <Dialog
          title="Cancel this run?"
          verb="Cancel the run"
          danger
          act={() => post('cancel')}
          onClose={onClose}
        >
          <p>It ends for good, with its sub-agents, and its waits close.</p>
        </Dialog>
      )}
      {openDialog === 'retry' && (
        <Dialog title="Retry this run?" verb="Retry" act={retry} onClose={onClose}>
          <p>It goes on from the step that failed. Finished work is not repeated.</p>
          {me.tenant === undefined && run.error?.code === 'limit_exceeded' && (
            <Field label="New limits" hint={'As JSON, such as { "requests": 100 }.'}>
              {(control) => <input {...control} name="limits" class="code" autocomplete="off" />}
            </Field>
          )}
        </Dialog>
      )}
    </>
  );
}

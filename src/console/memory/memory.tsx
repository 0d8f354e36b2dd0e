import { useState } from 'preact/hooks';
import type { MemoryVersion } from '../../agent/types/memory.js';
import { escapePath, type Page, withQuery } from '../api.js';
import { Await, Empty, Field, Heading, OriginLink, Pager, submitHandler, Time } from '../controls.js';
import { Dialog } from '../dialog.js';
import { useLoad } from '../requests.js';
import { type HashQuery, navigate } from '../routing.js';
import { useSession } from '../session.js';
import { parseExact, toEditable } from '../text/exact.js';
import { ExactText, Value } from '../text/value.js';

const HISTORY_LIMIT = 50;

function VersionInfo({ entry }: { entry: MemoryVersion }) {
  return (
    <span class="muted">
      Version {entry.version}, by <OriginLink origin={entry.by} />, <Time iso={entry.at} />
    </span>
  );
}

function History({ path }: { path: string }) {
  const loaded = useLoad<Page<MemoryVersion>>(`${path}/history?limit=${HISTORY_LIMIT}`);
  return (
    <Await loaded={loaded}>
      {({ items, next }) => (
        <div class="stack tight history">
          {items.slice(1).map((entry) => (
            <div key={entry.version}>
              <VersionInfo entry={entry} />
              {entry.deleted ? <p>Deleted.</p> : <Value value={entry.value ?? null} />}
            </div>
          ))}
          {next && <small>Only the latest {HISTORY_LIMIT} versions are shown.</small>}
        </div>
      )}
    </Await>
  );
}

interface ChangeDialogProps {
  base: string;
  /** Absent for a new key. */
  entry?: MemoryVersion;
  remove?: boolean;
  onClose(): void;
}

/** Adds, edits or deletes a key. The write succeeds only if the key still has the version that the user saw. */
function ChangeDialog({ base, entry, remove, onClose }: ChangeDialogProps) {
  const { api } = useSession();
  async function write(form: FormData) {
    const key = entry?.key ?? String(form.get('key'));
    const { ok } = await api.json<{ ok: boolean }>(
      base + escapePath`/${key}?ifVersion=${entry?.version ?? 0}`,
      {
        method: remove ? 'DELETE' : 'PUT',
        body: remove ? undefined : { value: parseExact(String(form.get('value'))) },
        outcomes: [409],
      },
    );
    if (!ok)
      throw new Error(
        `${entry ? 'The key has changed meanwhile' : 'The key has a value already'}, so nothing was written.`,
      );
  }
  const title = entry ? `${remove ? 'Delete' : 'Edit'} ${entry.key}` : 'Add a key';
  return (
    <Dialog title={title} verb={remove ? 'Delete' : 'Save'} danger={remove} act={write} onClose={onClose}>
      {!entry && <Field label="Key">{(control) => <input {...control} name="key" required />}</Field>}
      {remove ? (
        <p>Agents no longer get its value. Its history stays.</p>
      ) : (
        <Field label="Value" hint="As JSON.">
          {(control) => (
            <textarea
              {...control}
              name="value"
              class="code tall"
              rows={6}
              required
              spellcheck={false}
              defaultValue={entry && toEditable(entry.value ?? null)}
            />
          )}
        </Field>
      )}
    </Dialog>
  );
}

function Entries({ base, query }: { base: string; query: HashQuery }) {
  const { hasRole } = useSession();
  const loaded = useLoad<Page<MemoryVersion>>(withQuery(base, { prefix: query.prefix, after: query.after }));
  const [change, setChange] = useState<Pick<ChangeDialogProps, 'entry' | 'remove'>>();
  const [historyKey, setHistoryKey] = useState<string>();
  function onClose() {
    setChange(undefined);
    loaded.reload();
  }
  return (
    <Await loaded={loaded}>
      {({ items, next }) => (
        <>
          {items.length === 0 && <Empty>There are no such keys.</Empty>}
          {items.map((entry) => (
            <article key={entry.key} class="panel padded stack tight">
              <div class="row">
                <h2>
                  <code>
                    <ExactText text={entry.key} />
                  </code>
                </h2>
                <VersionInfo entry={entry} />
                <div class="row far">
                  {entry.version > 1 && (
                    <button
                      type="button"
                      class="quiet"
                      aria-expanded={historyKey === entry.key}
                      onClick={() => setHistoryKey(historyKey === entry.key ? undefined : entry.key)}
                    >
                      History
                    </button>
                  )}
                  {hasRole('run') && (
                    <button type="button" class="quiet" onClick={() => setChange({ entry })}>
                      Edit…
                    </button>
                  )}
                  {hasRole('run') && (
                    <button type="button" class="quiet" onClick={() => setChange({ entry, remove: true })}>
                      Delete…
                    </button>
                  )}
                </div>
              </div>
              <Value value={entry.value ?? null} />
              {historyKey === entry.key && (
                <History key={entry.version} path={base + escapePath`/${entry.key}`} />
              )}
            </article>
          ))}
          <div class="row">
            {hasRole('run') && (
              <button type="button" onClick={() => setChange({})}>
                Add a key…
              </button>
            )}
            <Pager page="#/memory" query={query} next={next} />
          </div>
          {change && <ChangeDialog base={base} {...change} onClose={onClose} />}
        </>
      )}
    </Await>
  );
}

export function MemoryPage({ query }: { query: HashQuery }) {
  const { scope = 'agent', owner, prefix } = query;
  const agents = useLoad<Page<{ name: string }>>('agents').data?.items ?? [];
  const [chosen, setChosen] = useState(scope);
  const base = owner && escapePath`memory/${scope}/${owner}`;
  return (
    <>
      <Heading title="Memory" />
      <form
        class="row"
        onSubmit={submitHandler((form) =>
          navigate(withQuery('#/memory', Object.fromEntries(form) as HashQuery)),
        )}
      >
        <select
          name="scope"
          aria-label="Scope"
          value={chosen}
          onChange={(event) => setChosen(event.currentTarget.value)}
        >
          {['agent', 'namespace', 'run'].map((each) => (
            <option key={each}>{each}</option>
          ))}
        </select>
        <input
          key={`owner ${owner}`}
          name="owner"
          aria-label="Name or id"
          placeholder="Name or id"
          defaultValue={owner}
          required
        />
        <input
          key={`prefix ${prefix}`}
          name="prefix"
          aria-label="Key prefix"
          placeholder="Key prefix"
          defaultValue={prefix}
        />
        <button type="submit">Show</button>
      </form>
      {base ? (
        <Entries key={base} base={base} query={query} />
      ) : (
        <section class="panel padded stack">
          <p>Memory belongs to an agent, a namespace or a run. Name one above, or choose an agent.</p>
          <div class="row">
            {agents.map(({ name }) => (
              <a key={name} class="button" href={withQuery('#/memory', { scope: 'agent', owner: name })}>
                {name}
              </a>
            ))}
          </div>
        </section>
      )}
    </>
  );
}

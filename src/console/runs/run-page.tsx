import { useEffect, useMemo, useState } from 'preact/hooks';
import type { Message } from '../../agent/types/messages.js';
import type { RunStatus } from '../../client/types.js';
import { escapePath, type Page, withQuery } from '../api.js';
import { Await, Definition, Empty, ErrorNotice, Heading, submitHandler, Time } from '../controls.js';
import { cost, formatCount, formatDuration, tokens } from '../format.js';
import { useLoad } from '../requests.js';
import { runLink } from '../routing.js';
import { useSession } from '../session.js';
import { hasContent, type LineContext, promptText, renderLine } from '../timeline/line.js';
import { linesOf, rowKey, type StepRow, type Timeline, type TimelineRow } from '../timeline/rows.js';
import { useRun } from '../timeline/use-run.js';
import { VirtualList } from '../timeline/virtual-list.js';
import { ForkDialog, RunActions } from './actions.js';
import { RunWaits } from './run-waits.js';
import { RunStateBadge } from './state.js';

/** Reads the transcript one message at a time, up to the first that is the user's. That is nearly always the first. */
function FirstPrompt({ run }: { run: RunStatus }) {
  const [after, setAfter] = useState<string>();
  const { data, problem } = useLoad<Page<Message>>(
    withQuery(escapePath`runs/${run.id}/messages`, { limit: 1, after }),
  );
  const parts = data?.items.find((message) => message.role === 'user')?.parts;
  const next = parts ? undefined : data?.next;
  useEffect(() => {
    if (next) setAfter(next);
  }, [next]);
  return (
    <div class="line">
      <ErrorNotice>{problem}</ErrorNotice>
      {parts && (
        <div class="said">
          <small>Prompt</small>
          <p class="verbatim" dir="auto">
            {promptText(parts.map((part) => (part.type === 'text' ? part.text : part)))}
          </p>
        </div>
      )}
    </div>
  );
}

function Steps({ run, timeline, streamError }: { run: RunStatus; timeline: Timeline; streamError?: string }) {
  const { me, hasRole } = useSession();
  const lines = useMemo(() => linesOf(timeline).filter(hasContent), [timeline]);
  const [expanded] = useState(() => new Set<string>());
  const [target, setTarget] = useState<{ key?: string }>();
  const [forking, setForking] = useState<TimelineRow<StepRow>>();
  const mayFork = (runId: string) =>
    hasRole('run') && (me.tenant === undefined || (runId === run.id && !run.parent));
  const lineContext: LineContext = {
    expanded,
    openWaits: new Set(run.waits.map(({ id }) => id)),
    forkAt: (row) => (mayFork(row.runId) ? () => setForking(row) : undefined),
  };
  const prompted = !run.flow && !run.conversation && timeline.rows.size > 0;
  return (
    <div class="panel timeline">
      <form
        class="row bar"
        onSubmit={submitHandler((form) =>
          setTarget({ key: rowKey(run.id, 'step', Number(form.get('step'))) }),
        )}
      >
        <h2>Timeline</h2>
        <span class="muted" role="status">
          {streamError ? `${streamError} Reconnecting…` : run.lastEvent - timeline.offset > 100 && 'Loading…'}
        </span>
        <input
          class="far"
          name="step"
          type="number"
          min={run.forkOf?.from ?? 1}
          max={run.step}
          required
          aria-label="Go to step"
          placeholder="Go to step"
        />
        <button type="button" onClick={() => setTarget({})}>
          Latest
        </button>
      </form>
      <VirtualList
        label="Timeline"
        lines={lines}
        target={target}
        render={(line) => renderLine(line, lineContext)}
        before={prompted && <FirstPrompt run={run} />}
        after={lines.length === 0 && <Empty>No step has been logged yet.</Empty>}
      />
      {forking && <ForkDialog row={forking} onClose={() => setForking(undefined)} />}
    </div>
  );
}

function Details({ run }: { run: RunStatus }) {
  const { id, parent, forkOf, handedTo, metadata = {}, spending = [], startedAt, endedAt } = run;
  return (
    <section class="panel padded stack">
      <h2>Details</h2>
      <dl class="pairs">
        <Definition name="Id">
          <code>{id}</code>
        </Definition>
        <Definition name="Started">
          <Time iso={startedAt} />
        </Definition>
        <Definition name="Ended">{endedAt && <Time iso={endedAt} />}</Definition>
        <Definition name="Compensation">{run.compensation}</Definition>
        <Definition name="Part of">{parent && <a href={runLink(parent)}>{parent}</a>}</Definition>
        <Definition name="Fork of">{forkOf && <a href={runLink(forkOf.runId)}>{forkOf.runId}</a>}</Definition>
        <Definition name="Handed to">{handedTo}</Definition>
        {Object.entries(metadata).map(([name, value]) => (
          <Definition key={name} name={name}>
            {String(value)}
          </Definition>
        ))}
      </dl>
      {spending.length > 0 && (
        <>
          <h3>Spending</h3>
          <dl class="pairs">
            {spending.map(({ agent, model, usage }) => (
              <Definition key={`${agent} ${model}`} name={agent}>
                {cost(usage)} <span class="muted">{model}</span>
              </Definition>
            ))}
          </dl>
        </>
      )}
      <div class="row">
        <a class="button" href={withQuery('#/artifacts', { run: id })}>
          Its artifacts
        </a>
        <a class="button" href={withQuery('#/memory', { scope: 'run', owner: id })}>
          Its memory
        </a>
      </div>
    </section>
  );
}

export function RunPage({ id }: { id: string }) {
  const { me } = useSession();
  const { status, timeline, streamError } = useRun(id);
  const { data, reload } = status;
  return (
    <>
      <Heading title={data?.agent ?? 'Run'}>
        {data && (
          <>
            <span role="status">
              <RunStateBadge run={data} />
            </span>
            <div class="row far">
              {data.conversation && (
                <a class="button" href={escapePath`#/chat/${id}`}>
                  Open as chat
                </a>
              )}
              {me.temporalUi && (
                <a
                  class="button"
                  href={me.temporalUi + escapePath`/workflows/${id}`}
                  target="_blank"
                  rel="noopener noreferrer"
                >
                  Open in Temporal
                </a>
              )}
              <RunActions run={data} onDone={reload} />
            </div>
          </>
        )}
      </Heading>
      <Await loaded={status}>
        {(run) => (
          <>
            <dl class="facts totals">
              <Definition name="Steps">{formatCount(run.step)}</Definition>
              <Definition name="Requests">{formatCount(run.usage.requests)}</Definition>
              <Definition name="Tokens">{tokens(run.usage)}</Definition>
              <Definition name="Cost">{cost(run.usage)}</Definition>
              <Definition name="Took">
                {run.endedAt && formatDuration(Date.parse(run.endedAt) - Date.parse(run.startedAt))}
              </Definition>
            </dl>
            <div class="columns">
              <div class="side stack">
                <RunWaits open={run.waits} onSent={reload} />
                {run.error && <p class="notice bad">{run.error.message}</p>}
                <Details run={run} />
              </div>
              <Steps run={run} timeline={timeline} streamError={streamError} />
            </div>
          </>
        )}
      </Await>
    </>
  );
}

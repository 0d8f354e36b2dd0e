import { useMemo, useState } from 'preact/hooks';
import type { Message } from '../../agent/types/messages.js';
import type { RunStatus } from '../../client/types.js';
import { at, type Page, withQuery } from '../api.js';
import { Await, Empty, Fact, Heading, Problem, submitted, Time } from '../controls.js';
import { cost, count, duration, tokens } from '../format.js';
import { useLoad } from '../requests.js';
import { runLink } from '../routing.js';
import { useSession } from '../session.js';
import { useRun } from '../timeline/follow.js';
import { drawLine, promptText, type Surroundings, saysSomething } from '../timeline/line.js';
import { keyOf, linesOf, type Row, type StepRow, type Timeline } from '../timeline/rows.js';
import { Windowed } from '../timeline/window.js';
import { ForkDialog, RunActions } from './actions.js';
import { RunWaits } from './run-waits.js';
import { State } from './state.js';

/** The prompt comes only with the whole transcript, so that of a longer run is fetched on request. */
const SHORT_RUN = 50;

function FirstPrompt({ run }: { run: RunStatus }) {
  const [wanted, setWanted] = useState(run.step <= SHORT_RUN);
  const { data, problem } = useLoad<Page<Message>>(wanted ? at`runs/${run.id}/messages` : undefined);
  const parts = data?.items.find((message) => message.role === 'user')?.parts;
  return (
    <div class="line">
      {!wanted && (
        <button type="button" class="quiet" onClick={() => setWanted(true)}>
          Show the prompt
        </button>
      )}
      <Problem>{problem}</Problem>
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

function Steps({ run, timeline, broken }: { run: RunStatus; timeline: Timeline; broken?: string }) {
  const { me, may } = useSession();
  const lines = useMemo(() => linesOf(timeline).filter(saysSomething), [timeline]);
  const [unfolded] = useState(() => new Set<string>());
  const [target, setTarget] = useState<{ key?: string }>();
  const [forking, setForking] = useState<Row<StepRow>>();
  const mayFork = (runId: string) =>
    may('run') && (me.tenant === undefined || (runId === run.id && !run.parent));
  const surroundings: Surroundings = {
    unfolded,
    openWaits: new Set(run.waits.map(({ id }) => id)),
    forkAt: (row) => (mayFork(row.runId) ? () => setForking(row) : undefined),
  };
  const prompted = !run.flow && !run.conversation && timeline.rows.size > 0;
  return (
    <div class="panel timeline">
      <form
        class="row bar"
        onSubmit={submitted((form) => setTarget({ key: keyOf(run.id, 'step', Number(form.get('step'))) }))}
      >
        <h2>Timeline</h2>
        <span class="muted" role="status">
          {broken ? `${broken} Reconnecting…` : run.lastEvent - timeline.offset > 100 && 'Loading…'}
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
      <Windowed
        label="Timeline"
        lines={lines}
        target={target}
        draw={(line) => drawLine(line, surroundings)}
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
        <Fact name="Id">
          <code>{id}</code>
        </Fact>
        <Fact name="Started">
          <Time iso={startedAt} />
        </Fact>
        <Fact name="Ended">{endedAt && <Time iso={endedAt} />}</Fact>
        <Fact name="Part of">{parent && <a href={runLink(parent)}>{parent}</a>}</Fact>
        <Fact name="Fork of">{forkOf && <a href={runLink(forkOf.runId)}>{forkOf.runId}</a>}</Fact>
        <Fact name="Handed to">{handedTo}</Fact>
        {Object.entries(metadata).map(([name, value]) => (
          <Fact key={name} name={name}>
            {String(value)}
          </Fact>
        ))}
      </dl>
      {spending.length > 0 && (
        <>
          <h3>Spending</h3>
          <dl class="pairs">
            {spending.map(({ agent, model, usage }) => (
              <Fact key={`${agent} ${model}`} name={agent}>
                {cost(usage)} <span class="muted">{model}</span>
              </Fact>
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
  const { status, timeline, broken } = useRun(id);
  const { data, reload } = status;
  return (
    <>
      <Heading title={data?.agent ?? 'Run'}>
        {data && (
          <>
            <span role="status">
              <State run={data} />
            </span>
            <div class="row far">
              {data.conversation && (
                <a class="button" href={at`#/chat/${id}`}>
                  Open as chat
                </a>
              )}
              {me.temporalUi && (
                <a
                  class="button"
                  href={me.temporalUi + at`/workflows/${id}`}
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
              <Fact name="Steps">{count(run.step)}</Fact>
              <Fact name="Requests">{count(run.usage.requests)}</Fact>
              <Fact name="Tokens">{tokens(run.usage)}</Fact>
              <Fact name="Cost">{cost(run.usage)}</Fact>
              <Fact name="Took">
                {run.endedAt && duration(Date.parse(run.endedAt) - Date.parse(run.startedAt))}
              </Fact>
            </dl>
            <div class="columns">
              <div class="side stack">
                <RunWaits open={run.waits} onSent={reload} />
                {run.error && <p class="notice bad">{run.error.message}</p>}
                <Details run={run} />
              </div>
              <Steps run={run} timeline={timeline} broken={broken} />
            </div>
          </>
        )}
      </Await>
    </>
  );
}

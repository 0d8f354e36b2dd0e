import type { AgentSummary } from '../../agent/define/agent-summary.js';
import type { RunSummary } from '../../client/types.js';
import { type Page, withQuery } from '../api.js';
import { Await, Badge, Empty, Heading, Pager, submitHandler, Time } from '../controls.js';
import { cost, formatCount, formatDuration, tokens } from '../format.js';
import { useLoad } from '../requests.js';
import { type HashQuery, navigate, runLink } from '../routing.js';
import { useSession } from '../session.js';
import { RunStateBadge, STATE_TONES } from './state.js';

function RunRow({ run }: { run: RunSummary }) {
  const { id, agent, step, usage, startedAt, endedAt, flow, conversation, forkOf } = run;
  const sorts = [flow && 'flow', conversation && 'chat', forkOf && 'fork'].filter(Boolean).join(', ');
  return (
    <tr>
      <td class="name">
        <a class="mono" href={runLink(id)} title={id}>
          {id}
        </a>
      </td>
      <td class="roomy">
        {agent} {sorts && <Badge tone="plain">{sorts}</Badge>}
      </td>
      <td>
        <RunStateBadge run={run} />
      </td>
      <td class="number roomy">{formatCount(step)}</td>
      <td class="number wide">{tokens(usage)}</td>
      <td class="number">{cost(usage)}</td>
      <td class="number wide">{endedAt && formatDuration(Date.parse(endedAt) - Date.parse(startedAt))}</td>
      <td class="number roomy">
        <Time iso={startedAt} />
      </td>
    </tr>
  );
}

export function RunList({ query }: { query: HashQuery }) {
  const { agent, state, after } = query;
  const { hasRole } = useSession();
  const loaded = useLoad<Page<RunSummary>>(withQuery('runs', { agent, state, after }), 3000);
  const agents = useLoad<Page<AgentSummary>>('agents').data?.items.map(({ name }) => name) ?? [];
  const filter = (name: string, label: string, options: string[]) => (
    <select
      aria-label={label}
      value={query[name] ?? ''}
      onChange={(event) => navigate(withQuery('#/runs', { agent, state, [name]: event.currentTarget.value }))}
    >
      <option value="">All {name}s</option>
      {options.map((option) => (
        <option key={option}>{option}</option>
      ))}
    </select>
  );
  return (
    <>
      <Heading title="Runs">
        {hasRole('start') && (
          <a class="button primary far" href="#/new">
            Start a run
          </a>
        )}
      </Heading>
      <form class="row" onSubmit={submitHandler((form) => navigate(runLink(String(form.get('id')).trim())))}>
        {filter('agent', 'Agent', [...new Set([...agents, ...(agent ? [agent] : [])])])}
        {filter('state', 'State', Object.keys(STATE_TONES))}
        <input name="id" aria-label="Open a run by its id" placeholder="Open by id" required />
      </form>
      <Await loaded={loaded}>
        {({ items, next }) => (
          <>
            {items.length ? (
              <table class="panel list">
                <thead>
                  <tr>
                    <th>Run</th>
                    <th class="roomy">Agent</th>
                    <th>State</th>
                    <th class="number roomy">Steps</th>
                    <th class="number wide">Tokens</th>
                    <th class="number">Cost</th>
                    <th class="number wide">Took</th>
                    <th class="number roomy">Started</th>
                  </tr>
                </thead>
                <tbody>
                  {items.map((run) => (
                    <RunRow key={run.id} run={run} />
                  ))}
                </tbody>
              </table>
            ) : (
              <Empty>There are no such runs.</Empty>
            )}
            <Pager page="#/runs" query={query} next={next} />
          </>
        )}
      </Await>
    </>
  );
}

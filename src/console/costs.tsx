import { withQuery } from './api.js';
import { Await, Definition, Empty, Heading } from './controls.js';
import { cost as describeCost, dollars, formatCount, plural } from './format.js';
import { useLoad } from './requests.js';
import { type HashQuery, navigate } from './routing.js';

const COLOURS = 6;
const DAY_MS = 86_400_000;
const FIGURES = ['requests', 'inputTokens', 'outputTokens', 'costUsd', 'unpricedRequests'] as const;

type Figure = (typeof FIGURES)[number];
type Cost = Record<'day' | 'agent' | 'model', string> & Record<Figure, number>;

interface Report {
  items: Cost[];
  since: string;
  complete: boolean;
}

const sum = (costs: Cost[], figure: Figure = 'costUsd') =>
  costs.reduce((total, cost) => total + cost[figure], 0);

function total(costs: Cost[]): string {
  const costUsd = sum(costs);
  return describeCost(sum(costs, 'unpricedRequests') ? { costUsd: null, known: { costUsd } } : { costUsd });
}

/** Groups costs, with the most expensive group first. */
const grouped = (costs: Cost[], by: 'agent' | 'model') =>
  [...Map.groupBy(costs, (cost) => cost[by])].sort(([, a], [, b]) => sum(b) - sum(a));

/** The cheapest models share the last colour. */
const colourOf = (models: string[], model: string) =>
  `series-${Math.min(models.indexOf(model), COLOURS - 1)}`;

function StackedBar({
  costs,
  models,
  max,
  along,
}: {
  costs: Cost[];
  models: string[];
  max: number;
  along: 'width' | 'height';
}) {
  return (
    <div class="segments">
      {models.map((model) => {
        const cost = sum(costs.filter((each) => each.model === model));
        return (
          cost > 0 && (
            <span
              key={model}
              class={colourOf(models, model)}
              title={`${model}: ${dollars(cost)}`}
              style={{ [along]: `${(cost / max) * 100}%` }}
            />
          )
        );
      })}
    </div>
  );
}

function Charts({ report: { items, since }, days }: { report: Report; days: number }) {
  const models = grouped(items, 'model').map(([model]) => model);
  const agents = grouped(items, 'agent');
  const byDay = Map.groupBy(items, ({ day }) => day);
  const dates = Array.from({ length: days }, (_, index) =>
    new Date(Date.parse(since) + index * DAY_MS).toISOString().slice(0, 10),
  );
  const peak = Math.max(...[...byDay.values()].map((costs) => sum(costs)));
  return (
    <>
      <ul class="row legend" aria-label="Models">
        {models.map((model) => (
          <li key={model}>
            <span class={colourOf(models, model)} /> {model}
          </li>
        ))}
      </ul>
      <div class="charts">
        <section class="panel padded stack">
          <h2>By agent and model</h2>
          <ul class="bars">
            {agents.map(([agent, costs]) => (
              <li key={agent}>
                <span class="clipped">{agent}</span>
                <StackedBar costs={costs} models={models} max={sum(agents[0]?.[1] ?? [])} along="width" />
                <span class="number">{total(costs)}</span>
              </li>
            ))}
          </ul>
        </section>
        <section class="panel padded stack tight">
          <h2>By day, in UTC</h2>
          <small>{dollars(peak)}</small>
          <div class="days" role="img" aria-label={`Cost by day. The dearest cost ${dollars(peak)}.`}>
            {dates.map((day) => (
              <div key={day} title={`${day}: ${total(byDay.get(day) ?? [])}`}>
                <StackedBar costs={byDay.get(day) ?? []} models={models} max={peak} along="height" />
              </div>
            ))}
          </div>
          <small class="row">
            {since}
            <span class="far">{dates.at(-1)}</span>
          </small>
        </section>
      </div>
    </>
  );
}

function Table({ items }: { items: Cost[] }) {
  return (
    <table class="panel list">
      <thead>
        <tr>
          <th>Agent</th>
          <th>Model</th>
          <th class="number roomy">Requests</th>
          <th class="number roomy">Tokens in</th>
          <th class="number roomy">Tokens out</th>
          <th class="number">Cost</th>
        </tr>
      </thead>
      <tbody>
        {grouped(items, 'agent').flatMap(([agent, own]) =>
          grouped(own, 'model').map(([model, costs]) => (
            <tr key={`${agent} ${model}`}>
              <td>{agent}</td>
              <td class="name">{model}</td>
              {FIGURES.slice(0, 3).map((figure) => (
                <td key={figure} class="number roomy">
                  {formatCount(sum(costs, figure))}
                </td>
              ))}
              <td class="number">{total(costs)}</td>
            </tr>
          )),
        )}
      </tbody>
    </table>
  );
}

export function Costs({ query: { days = '30' } }: { query: HashQuery }) {
  const loaded = useLoad<Report>(withQuery('costs', { days }));
  return (
    <>
      <Heading title="Costs">
        <select
          class="far"
          aria-label="Period"
          value={days}
          onChange={(event) => navigate(withQuery('#/costs', { days: event.currentTarget.value }))}
        >
          {[1, 7, 30, 90].map((each) => (
            <option key={each} value={each}>
              {each === 1 ? 'Today' : `Last ${each} days`}
            </option>
          ))}
        </select>
      </Heading>
      <Await loaded={loaded}>
        {(report) => {
          const { items, complete } = report;
          const unpriced = sum(items, 'unpricedRequests');
          if (items.length === 0) return <Empty>No run that began in this period has asked a model.</Empty>;
          return (
            <>
              <dl class="facts totals">
                <Definition name="Cost">{total(items)}</Definition>
                <Definition name="Requests">{formatCount(sum(items, 'requests'))}</Definition>
                <Definition name="Tokens in">{formatCount(sum(items, 'inputTokens'))}</Definition>
                <Definition name="Tokens out">{formatCount(sum(items, 'outputTokens'))}</Definition>
              </dl>
              {!complete && <p class="notice waiting">Only the newest 10,000 runs are counted.</p>}
              {unpriced > 0 && (
                <p class="notice waiting">
                  The cost leaves out {plural(unpriced, 'request')} whose cost is not known.
                </p>
              )}
              <Charts report={report} days={Number(days)} />
              <Table items={items} />
            </>
          );
        }}
      </Await>
    </>
  );
}

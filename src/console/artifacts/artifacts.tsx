import type { ArtifactSummary } from '../../agent/types/artifacts.js';
import { escapePath, type Page, withQuery } from '../api.js';
import { Await, Empty, Heading, OriginLink, Pager, submitHandler, Time } from '../controls.js';
import { bytes } from '../format.js';
import { useLoad } from '../requests.js';
import { type HashQuery, navigate } from '../routing.js';

export function ArtifactTable({ items }: { items: ArtifactSummary[] }) {
  return (
    <table class="panel list">
      <thead>
        <tr>
          <th>Artifact</th>
          <th class="roomy">Type</th>
          <th class="number">Size</th>
          <th class="roomy">Saved by</th>
          <th class="number">Saved</th>
        </tr>
      </thead>
      <tbody>
        {items.map((item) => (
          <tr key={item.id}>
            <td class="name">
              <a class="mono" href={escapePath`#/artifacts/${item.name}/${item.version}`}>
                {item.id}
              </a>
            </td>
            <td class="roomy">{item.type}</td>
            <td class="number">{bytes(item.bytes)}</td>
            <td class="roomy">
              <OriginLink origin={item.by} />
            </td>
            <td class="number">
              <Time iso={item.at} />
            </td>
          </tr>
        ))}
      </tbody>
    </table>
  );
}

export function ArtifactList({ query }: { query: HashQuery }) {
  const { name, run, after } = query;
  const loaded = useLoad<Page<ArtifactSummary>>(withQuery('artifacts', { name, run, after }));
  return (
    <>
      <Heading title="Artifacts" />
      <form
        class="row"
        onSubmit={submitHandler((form) =>
          navigate(withQuery('#/artifacts', Object.fromEntries(form) as HashQuery)),
        )}
      >
        <input key={`name ${name}`} name="name" aria-label="Name" placeholder="Name" defaultValue={name} />
        <input key={`run ${run}`} name="run" aria-label="Run id" placeholder="Run id" defaultValue={run} />
        <button type="submit">Filter</button>
      </form>
      <Await loaded={loaded}>
        {({ items, next }) => (
          <>
            {items.length ? <ArtifactTable items={items} /> : <Empty>There are no such artifacts.</Empty>}
            <Pager page="#/artifacts" query={query} next={next} />
          </>
        )}
      </Await>
    </>
  );
}

import Sqlite from 'better-sqlite3';
import { alternate, type Figure, inParallel, type Sizes } from './figures.js';
import type { Perdure, Testbed } from './testbed.js';

const PAGE = 50;

/** Fills a store with one page of real waiting runs, and with copies of a real finished run and its decided wait. */
async function startWithStoredRuns(testbed: Testbed, stored: number): Promise<Perdure> {
  const perdure = await testbed.perdure();
  async function waiting() {
    const run = await perdure.start({ steps: 1, tool: 'gated' });
    for await (const event of run.events())
      if (event.type === 'wait-opened') return { run, id: event.wait.id };
    throw new Error('The run did not wait.');
  }
  await inParallel(PAGE, 10, waiting);
  const { run, id } = await waiting();
  await run.approve(id);
  await run.result();

  const file = new Sqlite(perdure.store);
  for (const [table, key, renamed] of [
    ['runs', 'id', ['id']],
    ['waits', 'run_id', ['id', 'run_id', 'root_id']],
  ] as const) {
    const columns = (file.pragma(`table_info(${table})`) as { name: string }[])
      .map(({ name }) => name)
      .filter((name) => name !== 'seq');
    const values = columns.map((name) =>
      (renamed as readonly string[]).includes(name) ? `"${name}" || '-' || n` : `"${name}"`,
    );
    const numbers = `with recursive numbers(n) as (select 1 union all select n + 1 from numbers where n < ${stored - PAGE - 1})`;
    file
      .prepare(
        `${numbers} insert into ${table} ("${columns.join('","')}") select ${values} from ${table}, numbers where ${key} = ?`,
      )
      .run(run.id);
  }
  file.close();
  return perdure;
}

export async function listings(testbed: Testbed, { stored, rounds }: Sizes): Promise<Figure[]> {
  const [small, large] = [
    await startWithStoredRuns(testbed, 1000),
    await startWithStoredRuns(testbed, stored),
  ];
  const pages = {
    'a page of runs': ({ client }: Perdure) => client.runs(),
    'a page of waiting runs': ({ client }: Perdure) => client.runs({ state: 'waiting' }),
    'the open waits': ({ client }: Perdure) => client.waits(),
  };
  const figures: Figure[] = [];
  for (const [what, list] of Object.entries(pages)) {
    if ((await list(large)).length !== PAGE) throw new Error(`Listing ${what} gave less than a page.`);
    const times = await alternate(rounds * 6, { small: () => list(small), large: () => list(large) });
    const value = times.large / times.small;
    figures.push({
      name: `Listing ${what}: ${stored} stored runs against 1000`,
      value,
      unit: '×',
      target: { text: 'At most 2', met: value <= 2 },
    });
  }
  await Promise.all([small.stop(), large.stop()]);
  return figures;
}

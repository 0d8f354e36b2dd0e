import type { Selectable } from 'kysely';
import type { ArtifactChoice, ArtifactSummary, Lineage } from '../../agent/types/artifacts.js';
import type { Origin } from '../../agent/types/memory.js';
import { checkLabel, checkVersion, invalid } from '../../schema/storage-input.js';
import type { Db, Tables } from '../tables.js';

export type ArtifactRow = Selectable<Tables['artifacts']>;

interface Page {
  limit: number;
  after?: string;
}

export function toSummary({ name, version, kind, type, bytes, at, origin }: ArtifactRow): ArtifactSummary {
  return { id: `${name}@${version}`, name, version, kind, type, bytes, at, by: JSON.parse(origin) };
}

/** Finds the latest version that matches the filters. `below` admits only versions older than that number. */
export function findArtifact(
  db: Db,
  name: string,
  { version, run, below }: ArtifactChoice & { below?: number } = {},
): Promise<ArtifactRow | undefined> {
  let query = db.selectFrom('artifacts').selectAll().where('name', '=', name);
  if (version !== undefined) query = query.where('version', '=', version);
  if (run !== undefined) query = query.where('run_id', '=', run);
  if (below !== undefined) query = query.where('version', '<', below);
  return query.orderBy('version', 'desc').limit(1).executeTakeFirst();
}

export function findArtifactByWriteId(db: Db, writeId: string): Promise<ArtifactRow | undefined> {
  return db.selectFrom('artifacts').selectAll().where('write_id', '=', writeId).executeTakeFirst();
}

export async function listArtifacts(
  db: Db,
  { name, run, limit, after }: Page & { name?: string; run?: string },
): Promise<ArtifactSummary[]> {
  // For one name, `version` gives the same order as `seq`, and has an index.
  const order = name === undefined ? 'seq' : 'version';
  let query = db.selectFrom('artifacts').selectAll().orderBy(order, 'desc').limit(limit);
  if (name !== undefined) query = query.where('name', '=', name);
  if (run !== undefined) query = query.where('run_id', '=', run);
  if (after !== undefined) query = query.where(order, '<', (await readById(db, after))[order]);
  return (await query.execute()).map(toSummary);
}

async function readById(db: Db, id: string): Promise<ArtifactRow> {
  const [, name, digits] = /^(.+)@(\d+)$/s.exec(id) ?? [];
  if (!digits) throw invalid('after must be the id of an artifact, such as "report@3".');
  checkLabel("An artifact's name", name);
  checkVersion("An artifact's version", Number(digits), 1);
  const row = await findArtifact(db, name, { version: Number(digits) });
  if (!row) throw invalid(`There is no artifact "${id}" to list after.`);
  return row;
}

export async function countLoads(db: Db, runId: string): Promise<number> {
  const loads = db.selectFrom('artifact_loads').select('position').where('run_id', '=', runId);
  return (await loads.orderBy('position', 'desc').limit(1).executeTakeFirst())?.position ?? 0;
}

export function findLoad(db: Db, artifact: number, runId: string): Promise<{ at: string } | undefined> {
  const loads = db.selectFrom('artifact_loads').select('at').where('artifact', '=', artifact);
  return loads.where('run_id', '=', runId).executeTakeFirst();
}

/** Records a run's first load of a version, and ignores later loads. The caller holds the lock on the run's loads. */
export async function insertLoad(db: Db, artifact: number, origin: Origin): Promise<void> {
  const position = (await countLoads(db, origin.runId)) + 1;
  const at = new Date().toISOString();
  await db
    .insertInto('artifact_loads')
    .values({ artifact, run_id: origin.runId, position, origin: JSON.stringify(origin), at })
    .onConflict((conflict) => conflict.doNothing())
    .execute();
}

/** Copies the source's loads from before step `from`, since they may be inputs to what the fork saves. */
export async function inheritLoads(db: Db, sourceId: string, runId: string, from: number): Promise<void> {
  const loads = db.selectFrom('artifact_loads').select(['artifact', 'origin']).where('run_id', '=', sourceId);
  for (const { artifact, origin } of await loads.orderBy('position').execute()) {
    const first: Origin = JSON.parse(origin);
    if (first.step < from) await insertLoad(db, artifact, { ...first, runId });
  }
}

export async function readLineage(db: Db, row: ArtifactRow, { limit, after }: Page): Promise<Lineage> {
  const artifact = toSummary(row);
  const inputs = await db
    .selectFrom('artifact_loads')
    .innerJoin('artifacts', 'artifacts.seq', 'artifact_loads.artifact')
    .selectAll('artifacts')
    .where('artifact_loads.run_id', '=', row.run_id)
    .where('position', '<=', row.loads)
    .orderBy('position')
    .execute();

  let loads = db.selectFrom('artifact_loads').select(['origin', 'at']).where('artifact', '=', row.seq);
  if (after !== undefined) {
    const cursor = await findLoad(db, row.seq, after);
    if (!cursor) throw invalid(`Run "${after}" has not loaded "${artifact.id}", so nothing comes after it.`);
    loads = loads.where(({ eb, refTuple, tuple }) =>
      eb(refTuple('at', 'run_id'), '>', tuple(cursor.at, after)),
    );
  }
  const page = await loads.orderBy('at').orderBy('run_id').limit(limit).execute();
  return {
    artifact,
    inputs: inputs.map(toSummary),
    loadedBy: page.map(({ origin, at }) => ({ ...JSON.parse(origin), at })),
  };
}

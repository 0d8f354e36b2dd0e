/** Starts each of the things that `pace` compares, with the processes that it needs. */
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import Sqlite from 'better-sqlite3';
import pg from 'pg';
import { type Postgres, startPostgres } from '../../test/support/postgres.js';
import { type Contender, JITI, type Perdure, path, type Testbed } from '../testbed.js';

export const TITLES = {
  sqlite: 'Perdure, SQLite',
  postgres: 'Perdure, Postgres',
  floor: 'Floor',
  'ai-sdk': '@temporalio/ai-sdk',
  dbos: 'DBOS',
};
export type SubjectName = keyof typeof TITLES;
export const SUBJECTS = Object.keys(TITLES) as SubjectName[];

export interface Subject {
  contender: Contender;
  /** Whether the subject runs on Temporal. If it does not, the idle server's CPU time is left out. */
  onTemporal: boolean;
  /** The Postgres server's first process. */
  database?: { pid: number };
  perdure?: Perdure & {
    reader: Awaited<ReturnType<typeof startReader>>;
    /** Counts a run's rows in the store's table of events. */
    eventRows(runId: string): Promise<number>;
  };
}

/** Starts a subject, calls `work`, and stops the subject. */
export async function withSubject<Result>(
  testbed: Testbed,
  name: SubjectName,
  work: (subject: Subject) => Promise<Result>,
): Promise<Result> {
  const postgres = name === 'postgres' || name === 'dbos' ? await startPostgres() : undefined;
  try {
    const subject = await start(testbed, name, postgres);
    const pidFile = postgres && (await readFile(join(postgres.folder, 'data/postmaster.pid'), 'utf8'));
    const database = pidFile ? { pid: Number.parseInt(pidFile, 10) } : undefined;
    return await work({ ...subject, database }).finally(subject.contender.stop);
  } finally {
    await postgres?.close();
  }
}

async function start(testbed: Testbed, name: SubjectName, postgres?: Postgres): Promise<Subject> {
  if (name === 'floor') return { contender: testbed.floor(), onTemporal: true };
  if (name === 'ai-sdk') return { contender: await testbed.peer(), onTemporal: true };
  if (name === 'dbos' && postgres)
    return { contender: await testbed.dbos(postgres.url()), onTemporal: false };

  const perdure = await testbed.perdure(postgres?.url());
  const reader = await startReader(testbed, perdure);
  async function eventRows(runId: string): Promise<number> {
    if (postgres) {
      const count = `select count(*) from perdure.events where run_id = ${pg.escapeLiteral(runId)}`;
      return Number((await postgres.sql(count))[0]?.count);
    }
    const file = new Sqlite(perdure.store, { readonly: true });
    const rows = file.prepare('select count(*) from events where run_id = ?').pluck().get(runId);
    file.close();
    return Number(rows);
  }
  const stop = () => reader.stop().then(perdure.stop);
  return { contender: { ...perdure, stop }, onTemporal: true, perdure: { ...perdure, reader, eventRows } };
}

async function startReader(testbed: Testbed, { store }: Perdure) {
  const child = testbed.launch([JITI, path('./pace/reader.ts')], {
    TEMPORAL_ADDRESS: testbed.address,
    PERDURE_STORE: store,
  });
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
  async function nextLine(): Promise<string> {
    const { done, value } = await lines.next();
    if (done) throw new Error('The reader exited.');
    return value;
  }
  await nextLine();
  return {
    pid: child.pid,
    follow: (runId: string) => void child.stdin.write(`${runId}\n`),
    /** Resolves with the delays of the tokens of the next followed run that ends. */
    nextDelays: async (): Promise<number[]> => JSON.parse(await nextLine()),
    stop: () => testbed.kill(child),
  };
}

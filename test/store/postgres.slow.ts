import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { createConnection } from 'node:net';
import { join } from 'node:path';
import { pipeline } from 'node:stream';
import { createServer as createTlsServer } from 'node:tls';
import { inspect } from 'node:util';
import { sql } from 'kysely';
import pg from 'pg';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { createRun } from '../../src/activities/run/create.js';
import { collectGarbage } from '../../src/store/maintenance/collect-garbage.js';
import { openPostgres } from '../../src/store/postgres/engine.js';
import { freePort } from '../../src/temporal/embedded/server.js';
import {
  PASSWORD,
  type Postgres,
  type Server,
  startPooler,
  startPostgres,
  urlOf,
} from '../support/postgres.js';
import { storeContract } from './contract.js';
import { wholeRun } from './made-up-runs.js';
import { lastEvent, log, open, openWithRun } from './opening.js';
import { startRelay } from './relay.js';

let postgres: Postgres;
let pooler: Server;
beforeAll(async () => {
  const access = ['host all plain 127.0.0.1/32 password', 'host all trusted 127.0.0.1/32 trust'];
  postgres = await startPostgres({ tls: true, access, settings: { fsync: 'off' } });
  pooler = await startPooler(postgres);
});
afterAll(async () => {
  await pooler?.close();
  await postgres?.close();
});

describe('on Postgres', () => storeContract(async () => postgres.url(await postgres.createDatabase())));

test("after a collection, the planner's statistics hold no content, and take none again", async () => {
  const store = await open(postgres.url(await postgres.createDatabase()));
  const analyze = () => store.read((db) => sql`analyze`.execute(db));
  const samples = sql<{ name: string }>`select tablename || '.' || attname as name from pg_stats
    where concat(most_common_vals, histogram_bounds) like ${`%${Buffer.from('canary').toString('hex')}%`}`;
  const holders = async () => (await store.read((db) => samples.execute(db))).rows.map(({ name }) => name);
  for (const id of ['a', 'b', 'c']) await wholeRun(store, id, `canary ${id}`, `canary ${id}2`);
  await analyze();
  expect(await holders()).toContain('blobs.data');
  await collectGarbage(store);
  expect(await holders()).toEqual([]);
  await analyze();
  expect(await holders()).toEqual([]);
});

test('a first collection that meets the lock of a backup lets runs write, and ends when the backup does', async () => {
  const url = postgres.url(await postgres.createDatabase());
  const store = await openWithRun(url);
  const backup = new pg.Client({ connectionString: url, ssl: false });
  await backup.connect();
  onTestFinished(() => backup.end());
  await backup.query('begin; lock table perdure.runs in access share mode');
  const collecting = collectGarbage(store);
  const queued = async () => (await backup.query('select from pg_locks where not granted')).rowCount;
  await expect.poll(queued, { timeout: 20_000 }).toBeGreaterThan(0);
  await log(store);
  expect(await Promise.race([collecting, lastEvent(store)])).toBe(2);
  await backup.query('commit');
  await collecting;
});

describe('behind PgBouncer', () => {
  storeContract(async () => pooler.url(await postgres.createDatabase()));

  test('nothing is left in the sessions that others will be given', async () => {
    const store = await openWithRun(pooler.url(await postgres.createDatabase()));
    await store.watcher.until('r', 1, 300);
    await Promise.all(Array.from({ length: 12 }, () => log(store, 'Hi', false)));
    const left = sql`select name from pg_settings where source = 'session' and name <> 'application_name'
      union select pg_listening_channels() union select name from pg_prepared_statements
      union select locktype from pg_locks where locktype = 'advisory'`;
    for (let n = 0; n < 8; n++) expect((await store.read((db) => left.execute(db))).rows).toEqual([]);
  });
});

test('news comes by LISTEN, and does again after the connection has been dropped', async () => {
  const database = await postgres.createDatabase();
  const writer = await openWithRun(postgres.url(database));
  const engine = await openPostgres(postgres.url(database));
  onTestFinished(() => engine.close());
  const news: unknown[] = [];
  void engine.feed?.listen({
    onNotification: (...item) => news.push(item),
    onConnectionChange: (now) => news.push(now),
  });
  const hears = (...items: unknown[]) => expect.poll(() => news, { timeout: 20_000 }).toEqual(items);
  await hears(true);
  await log(writer);
  await hears(true, ['r', 2]);
  await postgres.sql(`select pg_terminate_backend(pid) from pg_stat_activity where datname = '${database}'`);
  await hears(true, ['r', 2], false, true);
  await log(writer);
  await hears(true, ['r', 2], false, true, ['r', 3]);
});

test('a reader that listens still finds a write that was never announced', async () => {
  const database = await postgres.createDatabase();
  const store = await openWithRun(postgres.url(database));
  const woken = store.watcher.until('r', 1, 20_000);
  await store.watcher.until('r', 1, 500);
  await postgres.sql('update perdure.runs set last_event = 2', database);
  expect(await woken).toBe(true);
});

describe('in a database that others use', () => {
  test('stores keep to their schemas', async () => {
    const database = await postgres.createDatabase();
    await postgres.sql('create table meta (x int); create table runs (x int)', database);
    const url = postgres.url(database);
    const [first, second] = [await openWithRun(url), await openWithRun(`${url}?schema=Staging-2`)];
    await log(second);
    expect([await lastEvent(first), await lastEvent(second)]).toEqual([1, 2]);
    await expect(open(`${url}?schema=public`)).rejects.toThrow('is not a Perdure store');
  });

  test('a role needs no more than a schema of its own', async () => {
    const database = await postgres.createDatabase();
    await postgres.sql("create role modest login password 'modest-secret'");
    const url = `postgres://modest:modest-secret@127.0.0.1:${postgres.port}/${database}`;
    await expect(open(url)).rejects.toThrow('permission denied for database');
    await postgres.sql('create schema perdure authorization modest', database);
    const store = await openWithRun(url);
    await store.write(async () => undefined);
    await log(store);
    expect(await lastEvent(store)).toBe(2);
  });

  test("the database's own defaults do not weaken a write", async () => {
    const database = await postgres.createDatabase();
    await postgres.sql(`alter database ${database} set default_transaction_isolation = 'repeatable read'`);
    const store = await openWithRun(postgres.url(database));
    const { rows } = await store.write((db) => sql`show transaction_isolation`.execute(db));
    expect(rows).toEqual([{ transaction_isolation: 'read committed' }]);
  });

  test('an encoding that cannot hold all text is refused', async () => {
    const database = await postgres.createDatabase("template template0 encoding 'LATIN1'");
    await expect(open(postgres.url(database))).rejects.toThrow(/in LATIN1.*UTF8/);
  });
});

test('a key too long for an index is bad input, which no retry would mend', async () => {
  const store = await open(postgres.url());
  for (const length of [1000, 5000]) {
    const id = Array.from({ length }, (_, n) => String.fromCodePoint(0x4e00 + ((n * 7919) % 20_000))).join(
      '',
    );
    await expect(createRun(store, id, { agent: 'a' })).rejects.toMatchObject({
      code: 'invalid_input',
    });
  }
});

describe('URLs', () => {
  async function session(url: string) {
    const ask = sql`select ssl, current_setting('work_mem') as memory from pg_stat_ssl where pid = pg_backend_pid()`;
    return (await (await open(url)).read((db) => ask.execute(db))).rows[0];
  }
  const byName = () => postgres.url().replace('127.0.0.1', 'localhost');

  test.each([
    ['', true],
    ['sslmode=disable', false],
    ['sslmode=require&channel_binding=require', true],
    ['sslmode=require&pgbouncer=true&connection_limit=1&connect_timeout=15', true],
    ['sslmode=verify-full&sslrootcert=CERTIFICATE', true],
    ['sslnegotiation=postgres&gssencmode=disable&target_session_attrs=read-write', true],
    ['gssencmode=prefer&target_session_attrs=primary&ssl_min_protocol_version=TLSv1.3', true],
    ['ssl=require&keepalives=1&keepalives_idle=30&client_encoding=utf8&sslsni=1', true],
    ['sslmode=disable&connect_timeout=0&max_idle_connection_lifetime=0&socket_timeout=0', false],
  ])('?%s connects, with TLS: %s', async (query, ssl) => {
    const url = `${postgres.url().replace('postgres:', 'postgresql:')}?${query}`;
    expect(await session(url.replace('CERTIFICATE', postgres.certificate))).toMatchObject({ ssl });
  });

  test('options reach the server as they were written', async () => {
    expect(await session(`${postgres.url()}?options=-c%20work_mem%3D7MB`)).toMatchObject({ memory: '7MB' });
    // Neon's proxy takes this one out. A plain server shows that it arrived.
    await expect(open(`${postgres.url()}?options=endpoint%3Dep-calm-1`)).rejects.toThrow(
      'endpoint=ep-calm-1',
    );
  });

  test('sslnegotiation=direct starts with the TLS handshake, and offers the protocol by ALPN', async () => {
    // Postgres takes this from version 17, so a TLS server stands in front of the one that the tests run.
    const [cert, key] = ['tls.crt', 'tls.key'].map((name) => readFileSync(join(postgres.folder, name)));
    const protocols = new Set<unknown>();
    const front = createTlsServer({ cert, key, ALPNProtocols: ['postgresql'] }, (socket) => {
      protocols.add(socket.alpnProtocol);
      pipeline(socket, createConnection(postgres.port, '127.0.0.1'), socket, () => undefined);
    });
    const port = await freePort();
    await once(front.listen(port, '127.0.0.1'), 'listening');
    onTestFinished(() => void front.close());
    const query = `sslnegotiation=direct&sslmode=verify-full&sslrootcert=${postgres.certificate}`;
    await open(`${urlOf(port)}?${query}`);
    expect([...protocols]).toEqual(['postgresql']);
    await expect(open(`${pooler.url()}?${query}`)).rejects.toThrow('needs Postgres 17');
  });

  test('of several hosts, the one that takes writes is used, also after a failover', async () => {
    const other = await startPostgres({ settings: { fsync: 'off' } });
    onTestFinished(() => other.close());
    const standbySignal = join(other.folder, 'data', 'standby.signal');
    writeFileSync(standbySignal, '');
    await other.restart();
    await expect(open(`${other.url()}?target_session_attrs=primary`)).rejects.toThrow('it is a standby');

    const relay = await startRelay(postgres.port);
    const hosts = [await freePort(), other.port, relay.port].map((port) => `127.0.0.1:${port}`).join(',');
    const engine = await openPostgres(
      `${urlOf(0).replace('127.0.0.1:0', hosts)}?target_session_attrs=read-write`,
    );
    onTestFinished(() => engine.close());
    const ask = sql<{ port: number }>`select inet_server_port() as port`;
    const port = async () => (await engine.read((db) => ask.execute(db))).rows[0]?.port;
    expect(await port()).toBe(postgres.port);

    await other.sql('select pg_promote()');
    relay.close();
    expect(await port()).toBe(other.port);
  });

  test('target_session_attrs=read-write refuses a database that is read-only', async () => {
    const name = await postgres.createDatabase();
    await postgres.sql(`alter database ${name} set default_transaction_read_only = on`);
    await expect(open(`${postgres.url(name)}?target_session_attrs=read-write`)).rejects.toThrow(
      'it is read-only',
    );
  });

  test('a Unix socket may be the host, or a parameter', async () => {
    const { folder, port } = postgres;
    const asHost = postgres.url().replace('127.0.0.1', encodeURIComponent(folder));
    const asParameter = `${postgres.url().replace(`127.0.0.1:${port}`, '')}?host=${folder}&port=${port}`;
    for (const url of [asHost, asParameter]) expect(await session(url)).toMatchObject({ ssl: false });
  });

  test('a certificate is checked as far as sslmode says', async () => {
    const root = `sslrootcert=${postgres.certificate}`;
    await expect(open(`${postgres.url()}?sslmode=verify-full`)).rejects.toThrow(/self.signed certificate/);
    await expect(open(`${byName()}?sslmode=verify-full&${root}`)).rejects.toThrow('does not match');
    expect(await session(`${byName()}?sslmode=verify-ca&${root}`)).toMatchObject({ ssl: true });
    await expect(open(`${pooler.url()}?sslmode=require`)).rejects.toThrow('does not support SSL');
  });

  test.each(['plain', 'trusted'])('channel_binding=require refuses %s authentication', async (role) => {
    await postgres.sql(`create role ${role} superuser login password 'their-secret'`);
    const url = `postgres://${role}:their-secret@127.0.0.1:${postgres.port}/postgres`;
    expect(await session(url)).toMatchObject({ ssl: true });
    await expect(open(`${url}?channel_binding=require`)).rejects.toThrow('did not authenticate with it');
  });

  test('a failure to connect names its cause, after one try, and never the password', async () => {
    const relay = await startRelay(postgres.port);
    const url = urlOf(relay.port);
    const failures = {
      'password authentication failed': url.replace('@', 'wrong@'),
      'database "absent" does not exist': urlOf(relay.port, 'absent'),
      'it wants a password': url.replace(/:[^:]+@/, '@'),
      ECONNREFUSED: urlOf(await freePort()),
    };
    for (const [cause, store] of Object.entries(failures)) {
      const error = await open(store).catch((error) => error);
      expect(error).toMatchObject({ code: 'store_unavailable', message: expect.stringContaining(cause) });
      for (const secret of [PASSWORD, encodeURIComponent(PASSWORD)])
        expect(inspect(error, { depth: 9, showHidden: true })).not.toContain(secret);
    }
    expect(relay.lines).toHaveLength(3);
  });
});

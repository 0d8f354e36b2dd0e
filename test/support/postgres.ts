/** Real Postgres and PgBouncer servers, on loopback and in temporary folders. Nothing here needs Vitest. */
import { type ChildProcess, execFile, execFileSync, spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, readdirSync } from 'node:fs';
import { chown, mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import pg from 'pg';
import { freePort } from '../../src/temporal/embedded/server.js';

const USER = 'perdure';
/** It has every character that a URL must encode. */
export const PASSWORD = 'p@ss:w/o?r#d %41+é&';
const DEBIAN = '/usr/lib/postgresql';

export interface Server {
  readonly port: number;
  /** Its own folder, which holds its Unix socket. */
  readonly folder: string;
  url(database?: string): string;
  /** Starts it again on the same port, and resolves when it answers. */
  start(): Promise<void>;
  /** An orderly shutdown, which drops its clients. */
  stop(): Promise<void>;
  /** A crash: it exits at once, and loses what it had not written out. */
  kill(): Promise<void>;
  restart(): Promise<void>;
  /** Stops it and deletes its folder. */
  close(): Promise<void>;
}

export interface Postgres extends Server {
  /** With `tls`, the path of its self-signed certificate, which is for 127.0.0.1. */
  readonly certificate: string;
  /** Makes an empty database, and returns its name. */
  createDatabase(options?: string): Promise<string>;
  /** Runs one statement as the superuser. */
  sql<Row = Record<string, unknown>>(text: string, database?: string): Promise<Row[]>;
}

export interface PostgresOptions {
  tls?: boolean;
  /** For postgresql.conf. */
  settings?: Record<string, string>;
  /** Lines for pg_hba.conf, ahead of those that ask everyone for a password. */
  access?: string[];
}

export async function startPostgres({ tls, settings, access = [] }: PostgresOptions = {}): Promise<Postgres> {
  const { folder, write, run } = await workplace();
  const [data, certificate, key] = [join(folder, 'data'), join(folder, 'tls.crt'), join(folder, 'tls.key')];
  await run('initdb', [
    ...['--pgdata', data, '--username', USER, '--pwfile', await write('password', PASSWORD), '--no-sync'],
    // A locale that sorts as people do, as most hosted databases have.
    ...['--encoding=UTF8', '--locale=C', '--locale-provider=icu', '--icu-locale=en-US'],
  ]);
  if (tls) {
    await run('openssl', [
      ...['req', '-x509', '-newkey', 'rsa:2048', '-nodes', '-days', '2', '-subj', '/CN=Perdure test'],
      ...['-addext', 'subjectAltName=IP:127.0.0.1', '-keyout', key, '-out', certificate],
    ]);
  }
  const rules = [...access, 'local all all scram-sha-256', 'host all all 127.0.0.1/32 scram-sha-256'];
  const port = await freePort();
  const flags = Object.entries({
    port,
    listen_addresses: '127.0.0.1',
    unix_socket_directories: folder,
    hba_file: await write('hba.conf', rules.join('\n')),
    ...(tls && { ssl: 'on', ssl_cert_file: certificate, ssl_key_file: key }),
    ...settings,
  }).map(([name, value]) => `--${name}=${value}`);
  const server = await serve('postgres', ['-D', data, ...flags], folder, port, ['SIGINT', 'SIGQUIT']);
  return {
    ...server,
    certificate,
    sql: (text, database) => query(port, text, database),
    createDatabase: (options) => createDatabase(port, options),
  };
}

/** Makes an empty database, and returns its name. */
export async function createDatabase(port: number, options = ''): Promise<string> {
  const name = `db_${randomUUID().slice(-12)}`;
  await query(port, `create database ${name} ${options}`);
  return name;
}

/** PgBouncer in transaction mode, with few enough server connections that clients must share them. */
export async function startPooler(postgres: Postgres): Promise<Server> {
  const { folder, write } = await workplace();
  const port = await freePort();
  const config = [
    '[databases]',
    `* = host=127.0.0.1 port=${postgres.port}`,
    '[pgbouncer]',
    'listen_addr = 127.0.0.1',
    `listen_port = ${port}`,
    `unix_socket_dir = ${folder}`,
    'auth_type = scram-sha-256',
    `auth_file = ${await write('users', `"${USER}" "${PASSWORD}"\n`)}`,
    'pool_mode = transaction',
    'default_pool_size = 4',
    'max_client_conn = 1000',
    'server_round_robin = 1',
    'server_idle_timeout = 2',
    'server_login_retry = 1',
  ];
  const file = await write('pgbouncer.ini', config.join('\n'));
  return serve('pgbouncer', [file], folder, port, ['SIGTERM', 'SIGKILL']);
}

export function urlOf(port: number, database = 'postgres'): string {
  return `postgres://${USER}:${encodeURIComponent(PASSWORD)}@127.0.0.1:${port}/${database}`;
}

/** Runs one statement as the superuser. */
export async function query<Row>(port: number, text: string, database = 'postgres'): Promise<Row[]> {
  const client = new pg.Client({
    host: '127.0.0.1',
    port,
    user: USER,
    password: PASSWORD,
    database,
    ssl: false,
  });
  await client.on('error', () => undefined).connect();
  try {
    return (await client.query(text)).rows;
  } finally {
    await client.end();
  }
}

async function serve(
  program: string,
  args: string[],
  folder: string,
  port: number,
  [orderly, abrupt]: [NodeJS.Signals, NodeJS.Signals],
): Promise<Server> {
  let child: ChildProcess | undefined;
  const running = () => child?.exitCode === null && child.signalCode === null;
  const abandon = () => child?.kill(abrupt);
  async function end(signal: NodeJS.Signals) {
    if (child && running() && child.kill(signal)) await once(child, 'exit');
    process.off('exit', abandon);
  }
  async function start() {
    if (running()) return;
    let log = '';
    child = spawn(find(program), args, { ...account(), cwd: folder, stdio: ['ignore', 'ignore', 'pipe'] });
    child.stderr?.on('data', (chunk) => {
      log = `${log}${chunk}`.slice(-2000);
    });
    process.on('exit', abandon);
    for (const giveUpAt = Date.now() + 60_000; running() && Date.now() < giveUpAt; await sleep(25))
      if (await query(port, 'select').catch(() => false)) return;
    await end(abrupt);
    throw new Error(`${program} did not start:\n${log}`);
  }
  await start();
  return {
    port,
    folder,
    url: (database) => urlOf(port, database),
    start,
    stop: () => end(orderly),
    kill: () => end(abrupt),
    restart: () => end(orderly).then(start),
    close: () => end(abrupt).then(() => rm(folder, { recursive: true, force: true })),
  };
}

/** Both servers refuse to run as root. */
function account(): { uid: number; gid: number } | undefined {
  if (process.getuid?.() !== 0) return undefined;
  const id = (flag: string) => Number(execFileSync('id', [flag, 'nobody'], { encoding: 'utf8' }));
  return { uid: id('-u'), gid: id('-g') };
}

async function workplace() {
  const owner = account();
  const own = async (path: string) => {
    if (owner) await chown(path, owner.uid, owner.gid);
    return path;
  };
  const folder = await own(await mkdtemp(join(tmpdir(), 'perdure-pg-')));
  return {
    folder,
    write: (name: string, text: string) =>
      writeFile(join(folder, name), text).then(() => own(join(folder, name))),
    run: (program: string, args: string[]) =>
      promisify(execFile)(find(program), args, { ...owner, cwd: folder }),
  };
}

function find(program: string): string {
  const versions = existsSync(DEBIAN) ? readdirSync(DEBIAN).sort((a, b) => Number(b) - Number(a)) : [];
  const folders = [
    ...versions.map((version) => join(DEBIAN, version, 'bin')),
    ...(process.env.PATH ?? '').split(delimiter),
    '/usr/sbin',
  ];
  const found = folders.map((folder) => join(folder, program)).find(existsSync);
  if (!found)
    throw new Error(`${program} is not installed. On Debian: apt-get install postgresql pgbouncer openssl`);
  return found;
}

import { existsSync } from 'node:fs';
import { readFile, rename, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import Sqlite from 'better-sqlite3';
import { PerdureError } from '../../agent/types/errors.js';
import { embeddedAddressFile } from '../../config/config.js';
import { freePort, startTemporal, type TemporalServer } from './server.js';

export interface SharedOptions {
  /** Picks the port. It is not asked while other processes use the server, since they rely on theirs. */
  choosePort?: () => Promise<number>;
  /** Picks the web UI's port, each time this process starts the server. Without it, there is no UI. */
  chooseUiPort?: () => Promise<number>;
  say?: (message: string) => void;
  /** Told when the server has gone and cannot be started again. */
  onFailure?: (error: unknown) => void;
}

export interface SharedTemporal {
  /** Stays the same whichever process hosts the server. */
  address: string;
  /** Whether this process started the server, as opposed to finding it running. */
  started: boolean;
  uiPort?: number;
  /** Stops the server if this process hosts it. Another process that uses it then takes over. */
  leave(): Promise<void>;
}

const POLL_MS = 50;
/** How long the server of a host that was killed may take to notice and stop. */
const LINGER_MS = 10_000;

export function embeddedDatabase(home: string): string {
  return join(home, 'temporal.db');
}

/**
 * Joins the one embedded server of `home`, a folder that exists, and starts it if nobody has.
 *
 * Two SQLite files serve as locks, because the system releases those however their holder ends. Every user
 * of the server holds a shared lock on the first, which pins the port. The host holds the second exclusively.
 */
export async function joinTemporal(home: string, options: SharedOptions = {}): Promise<SharedTemporal> {
  const membership = new Sqlite(join(home, 'temporal.port'), { timeout: 0 });
  const hostLock = new Sqlite(join(home, 'temporal.lock'), { timeout: 0 });
  let server: TemporalServer | undefined;
  let uiPort: number | undefined;

  async function hostIfNobodyDoes(port: number): Promise<void> {
    if (server || !(hostLock.inTransaction || tryLock(hostLock, 'BEGIN EXCLUSIVE'))) return;
    await untilFree(port);
    uiPort = await options.chooseUiPort?.();
    server = await startTemporal({ port, uiPort, database: embeddedDatabase(home), say: options.say });
    void server.exited.then(() => {
      server = undefined;
    });
    await announce(home, server.address);
  }

  async function release(): Promise<void> {
    if (hostLock.inTransaction) {
      await server?.stop();
      await rm(embeddedAddressFile(home), { force: true });
    }
    hostLock.close();
    membership.close();
  }

  try {
    const port = await pinPort(home, membership, options.choosePort ?? freePort);
    let address: string | undefined;
    while (!address) {
      await hostIfNobodyDoes(port);
      address = await announcedAddress(home, port);
      if (!address) await sleep(POLL_MS);
    }

    let leaving = false;
    const standBy = async () => {
      for (; !leaving; await sleep(POLL_MS)) await hostIfNobodyDoes(port);
    };
    const standingBy = standBy().catch((error) => options.onFailure?.(error));
    return {
      address,
      started: server !== undefined,
      uiPort,
      async leave() {
        leaving = true;
        await standingBy;
        await release();
      },
    };
  } catch (error) {
    await release();
    throw error;
  }
}

/** Returns the port that all users agree on, with the shared lock held. Only a sole user may change it. */
async function pinPort(home: string, file: Sqlite.Database, choose: () => Promise<number>): Promise<number> {
  const recorded = () => Number(file.pragma('user_version', { simple: true }));
  for (; ; await sleep(Math.random() * POLL_MS)) {
    if (tryLock(file, 'BEGIN EXCLUSIVE')) {
      // An announcement with no user behind it was left by a killed host, whose server may still be stopping.
      if (existsSync(embeddedAddressFile(home))) await untilFree(recorded());
      await rm(embeddedAddressFile(home), { force: true });
      file.exec(`PRAGMA user_version = ${await choose()}; COMMIT`);
    }
    if (!tryLock(file, 'BEGIN; SELECT count(*) FROM sqlite_master')) continue;
    if (recorded()) return recorded();
    file.exec('ROLLBACK');
  }
}

function tryLock(file: Sqlite.Database, statements: string): boolean {
  try {
    file.exec(statements);
    return true;
  } catch (error) {
    if (file.inTransaction) file.exec('ROLLBACK');
    if (error instanceof Sqlite.SqliteError && error.code.startsWith('SQLITE_BUSY')) return false;
    throw new PerdureError('temporal_unavailable', `${file.name} cannot be locked: ${String(error)}`);
  }
}

/** Gives up in silence: if the port is still taken and is needed, the server says so when it starts. */
async function untilFree(port: number): Promise<void> {
  const giveUpAt = Date.now() + LINGER_MS;
  while (port && (await freePort(port)) !== port && Date.now() < giveUpAt) await sleep(POLL_MS);
}

/** The file takes its place by a rename, so that no process ever reads half of it. */
async function announce(home: string, address: string): Promise<void> {
  const file = embeddedAddressFile(home);
  await writeFile(`${file}.draft`, JSON.stringify({ address, pid: process.pid }));
  await rename(`${file}.draft`, file);
}

async function announcedAddress(home: string, port: number): Promise<string | undefined> {
  try {
    const { address, pid } = JSON.parse(await readFile(embeddedAddressFile(home), 'utf8'));
    // This throws when the host has died, and another has yet to take over.
    process.kill(pid, 0);
    return String(address).endsWith(`:${port}`) ? address : undefined;
  } catch {
    return undefined;
  }
}

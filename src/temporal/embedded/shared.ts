import { existsSync } from 'node:fs';
import { readFile, rename, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import Sqlite from 'better-sqlite3';
import { PerdureError } from '../../agent/types/errors.js';
import { embeddedAddressFile } from '../../config/config.js';
import { freePort, startTemporal, type TemporalServer } from './server.js';

export interface SharedOptions {
  /**
   * Picks the server's port. It is not called while other processes use the server, since they rely on the
   * current port.
   */
  choosePort?: () => Promise<number>;
  /**
   * Picks the web UI's port each time that this process starts the server. There is no UI when this is left
   * out.
   */
  chooseUiPort?: () => Promise<number>;
  say?: (message: string) => void;
  /** Called when the server has exited and cannot be started again. */
  onFailure?: (error: unknown) => void;
}

export interface SharedTemporal {
  /** The address stays the same whichever process hosts the server. */
  address: string;
  /** Whether this process started the server, as opposed to finding it running. */
  started: boolean;
  uiPort?: number;
  /**
   * Stops the server if this process hosts it. Another process that uses the server then becomes the host.
   */
  leave(): Promise<void>;
}

const POLL_MS = 50;
/** How long a server may take to stop after its host process was killed. */
const ORPHAN_STOP_MS = 10_000;

export function embeddedDatabase(home: string): string {
  return join(home, 'temporal.db');
}

/**
 * Joins the embedded server of the folder `home`, which must exist, and starts the server if no process hosts
 * it.
 *
 * Two SQLite files serve as locks, because the system releases their locks however a process ends. Every
 * process that uses the server takes a shared lock on `temporal.port`, which stores the port and stops it
 * from changing. The host takes an exclusive lock on `temporal.lock`. The other processes keep trying for
 * that lock, so that one of them restarts the server when the host leaves.
 */
export async function joinTemporal(home: string, options: SharedOptions = {}): Promise<SharedTemporal> {
  const portLock = new Sqlite(join(home, 'temporal.port'), { timeout: 0 });
  const hostLock = new Sqlite(join(home, 'temporal.lock'), { timeout: 0 });
  let server: TemporalServer | undefined;
  let uiPort: number | undefined;

  async function hostIfUnhosted(port: number): Promise<void> {
    if (server || !(hostLock.inTransaction || tryLock(hostLock, 'BEGIN EXCLUSIVE'))) return;
    await waitForFreePort(port);
    uiPort = await options.chooseUiPort?.();
    server = await startTemporal({ port, uiPort, database: embeddedDatabase(home), say: options.say });
    void server.exited.then(() => {
      server = undefined;
    });
    await writeAddressFile(home, server.address);
  }

  async function release(): Promise<void> {
    if (hostLock.inTransaction) {
      await server?.stop();
      await rm(embeddedAddressFile(home), { force: true });
    }
    hostLock.close();
    portLock.close();
  }

  try {
    const port = await pinPort(home, portLock, options.choosePort ?? freePort);
    let address: string | undefined;
    while (!address) {
      await hostIfUnhosted(port);
      address = await readAddressFile(home, port);
      if (!address) await sleep(POLL_MS);
    }

    let leaving = false;
    const standBy = async () => {
      for (; !leaving; await sleep(POLL_MS)) await hostIfUnhosted(port);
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

/**
 * Returns the port that all the processes share, and keeps the shared lock. A process may change the port
 * only when no other process uses the server.
 */
async function pinPort(home: string, file: Sqlite.Database, choose: () => Promise<number>): Promise<number> {
  const recorded = () => Number(file.pragma('user_version', { simple: true }));
  for (; ; await sleep(Math.random() * POLL_MS)) {
    if (tryLock(file, 'BEGIN EXCLUSIVE')) {
      // No process uses the server, so an address file was left by a host that was killed. Its server may
      // still be stopping.
      if (existsSync(embeddedAddressFile(home))) await waitForFreePort(recorded());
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

/**
 * Waits for a port to be free, and gives up without an error. If the port is still taken, the server reports
 * that when it starts.
 */
async function waitForFreePort(port: number): Promise<void> {
  const giveUpAt = Date.now() + ORPHAN_STOP_MS;
  while (port && (await freePort(port)) !== port && Date.now() < giveUpAt) await sleep(POLL_MS);
}

/** The file is renamed into place, so that no process reads it half written. */
async function writeAddressFile(home: string, address: string): Promise<void> {
  const file = embeddedAddressFile(home);
  await writeFile(`${file}.draft`, JSON.stringify({ address, pid: process.pid }));
  await rename(`${file}.draft`, file);
}

async function readAddressFile(home: string, port: number): Promise<string | undefined> {
  try {
    const { address, pid } = JSON.parse(await readFile(embeddedAddressFile(home), 'utf8'));
    // This throws if the host has died and no other process has taken over yet.
    process.kill(pid, 0);
    return String(address).endsWith(`:${port}`) ? address : undefined;
  } catch {
    return undefined;
  }
}

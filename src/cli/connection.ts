/**
 * The ways in which a command reaches Temporal and the store. They differ in when they start the embedded Temporal:
 *
 * - `resolveTarget`, `withDirectClient` and `withTemporalOnly` never start it. They suit commands that only read.
 * - `withRunningTemporal` starts it if the home has used it before and no server is up. It suits commands that send
 *   a signal.
 * - `withEmbeddedTemporal` starts or joins it unless a Temporal is configured. It suits commands that host a worker.
 *
 * Every command imports this file, so the client and the embedded server are loaded only when they are used.
 */

import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { mkdir, writeFile } from 'node:fs/promises';
import { createConnection } from 'node:net';
import { dirname, join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf, PerdureError } from '../agent/types/errors.js';
import type { TemporalLink } from '../client/temporal.js';
import type { Client } from '../client.js';
import type { Config, ConnectionOptions } from '../config/config.js';
import type { SharedOptions, SharedTemporal } from '../temporal/embedded/shared.js';
import { printNotice } from './display/streams.js';
import type { ConnectionFlags } from './flags/common.js';
import { invalidInput } from './input/arguments.js';

/** The Temporal and the store that a command uses. */
export interface ConnectionTarget {
  options: ConnectionOptions;
  /** Set when this process has started or joined the embedded Temporal. */
  embedded?: SharedTemporal;
}

/** How long to wait for another process to take over the embedded Temporal. */
const HANDOVER_MS = 20_000;

/** Fills in the connection options from the environment and the defaults. */
export async function loadConfig(options: ConnectionOptions): Promise<Config> {
  const { resolveConfig } = await import('../config/config.js');
  return resolveConfig(options);
}

/** Picks the Temporal and the store that the settings name. It creates the home if the store lies in it. */
export async function resolveTarget(flags: ConnectionFlags): Promise<ConnectionTarget> {
  const { address, namespace, taskQueue, store, home } = flags;
  const options = { address, namespace, taskQueue, store, home };
  const config = await loadConfig(options);
  if (dirname(resolve(config.store)) === config.home) await createHome(config.home);
  return { options };
}

/** Calls `use` with the configured Temporal, or with the home's embedded one if none is configured. */
export async function withEmbeddedTemporal<T>(
  flags: ConnectionFlags,
  embeddedOptions: SharedOptions,
  use: (target: ConnectionTarget) => Promise<T>,
): Promise<T> {
  const { options } = await resolveTarget(flags);
  const { configured, home, namespace, searchAttributes } = await loadConfig(options);
  if (configured) return use({ options });
  if (namespace !== 'default')
    throw invalidInput(
      `The embedded Temporal has no namespace "${namespace}". Unset it, or set TEMPORAL_ADDRESS.`,
    );
  await createHome(home);
  const { joinTemporal } = await import('../temporal/embedded/shared.js');
  const embedded = await joinTemporal(home, { say: printNotice, ...embeddedOptions });
  try {
    // Credentials in the environment are for some other server, and would turn TLS on.
    const local = { ...options, address: embedded.address, tls: false, temporalProxy: false } as const;
    if (searchAttributes) await withLink(local, (temporal) => temporal.registerSearchAttributes());
    return await use({ options: local, embedded });
  } finally {
    await embedded.leave();
  }
}

/** Starts the home's embedded Temporal for `use` if it has data, no Temporal is configured and none is listening. */
export async function withRunningTemporal<T>(
  flags: ConnectionFlags,
  use: (target: ConnectionTarget) => Promise<T>,
): Promise<T> {
  const target = await resolveTarget(flags);
  const { configured, home, connection } = await loadConfig(target.options);
  if (configured) return use(target);
  const { embeddedDatabase } = await import('../temporal/embedded/shared.js');
  const isStopped = existsSync(embeddedDatabase(home)) && !(await isListening(connection.address));
  return isStopped ? withEmbeddedTemporal(flags, {}, use) : use(target);
}

export async function withClient<T>(
  { options }: ConnectionTarget,
  use: (client: Client) => Promise<T>,
): Promise<T> {
  const { connect } = await import('../client.js');
  const client = await connect(options);
  try {
    return await use(client);
  } finally {
    await client.close();
  }
}

/** Calls `use` with a client of the Temporal and the store that the settings name. */
export async function withDirectClient<T>(
  flags: ConnectionFlags,
  use: (client: Client) => Promise<T>,
): Promise<T> {
  return withClient(await resolveTarget(flags), use);
}

/** Connects to Temporal and not to the store, so that the command works in a pipeline that cannot reach the store. */
export function withTemporalOnly<T>(
  { address, namespace, taskQueue, home }: ConnectionFlags,
  use: (temporal: TemporalLink, config: Config) => Promise<T>,
): Promise<T> {
  return withLink({ address, namespace, taskQueue, home }, use);
}

async function withLink<T>(
  options: ConnectionOptions,
  use: (temporal: TemporalLink, config: Config) => Promise<T>,
): Promise<T> {
  const config = await loadConfig(options);
  const { TemporalLink } = await import('../client/temporal.js');
  const temporal = new TemporalLink(config);
  try {
    return await use(temporal, config);
  } finally {
    await temporal.close();
  }
}

/**
 * Repeats `attempt` while the embedded Temporal is unavailable, as it is for a moment when the process that hosts it
 * exits and another takes over. `attempt` must be safe to repeat.
 */
export async function retryDuringHandover<T>(
  target: ConnectionTarget,
  signal: AbortSignal,
  attempt: () => Promise<T>,
): Promise<T> {
  for (const giveUpAt = Date.now() + HANDOVER_MS; ; await sleep(200)) {
    try {
      return await attempt();
    } catch (error) {
      const isUnavailable = error instanceof PerdureError && error.code === 'temporal_unavailable';
      if (!target.embedded || !isUnavailable || signal.aborted || Date.now() > giveUpAt) throw error;
    }
  }
}

/** A home holds transcripts, so a new home is readable only by its owner, and is ignored by git. */
async function createHome(home: string): Promise<void> {
  try {
    if (await mkdir(home, { recursive: true, mode: 0o700 })) await writeFile(join(home, '.gitignore'), '*\n');
  } catch (error) {
    throw invalidInput(`The home folder ${home} cannot be created: ${messageOf(error)}`);
  }
}

async function isListening(address: string): Promise<boolean> {
  const { hostname, port } = new URL(`tcp://${address}`);
  const socket = createConnection({ host: hostname, port: Number(port) });
  return once(socket, 'connect', { signal: AbortSignal.timeout(2000) })
    .then(
      () => true,
      () => false,
    )
    .finally(() => socket.destroy());
}

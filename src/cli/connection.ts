import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { mkdir, writeFile } from 'node:fs/promises';
import { createConnection } from 'node:net';
import { dirname, join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf, PerdureError } from '../agent/types/errors.js';
import { type Client, connect } from '../client.js';
import { type ConnectionOptions, resolveConfig } from '../config/config.js';
import {
  embeddedDatabase,
  joinTemporal,
  type SharedOptions,
  type SharedTemporal,
} from '../temporal/embedded/shared.js';
import { say } from './display/streams.js';
import type { ConnectionFlags } from './flags/common.js';
import { invalid } from './input/arguments.js';

/** How a command reaches Temporal and the store. */
export interface Link {
  options: ConnectionOptions;
  embedded?: SharedTemporal;
}

const HANDOVER_MS = 20_000;

/** Uses whichever Temporal the settings lead to, and starts none. */
export async function directLink({
  address,
  namespace,
  taskQueue,
  store,
  home,
}: ConnectionFlags): Promise<Link> {
  const options = { address, namespace, taskQueue, store, home };
  const config = await resolveConfig(options);
  if (dirname(resolve(config.store)) === config.home) await createHome(config.home);
  return { options };
}

/** Uses the Temporal that is configured, or else the home's embedded one, for as long as `use` lasts. */
export async function withEmbedded<T>(
  flags: ConnectionFlags,
  shared: SharedOptions,
  use: (link: Link) => Promise<T>,
): Promise<T> {
  const { options } = await directLink(flags);
  const { configured, home, namespace } = await resolveConfig(options);
  if (configured) return use({ options });
  if (namespace !== 'default')
    throw invalid(
      `The embedded Temporal has no namespace "${namespace}". Unset it, or set TEMPORAL_ADDRESS.`,
    );
  await createHome(home);
  const embedded = await joinTemporal(home, { say, ...shared });
  try {
    // Credentials in the environment are for some other server, and would turn TLS on.
    return await use({
      options: { ...options, address: embedded.address, tls: false, temporalProxy: false },
      embedded,
    });
  } finally {
    await embedded.leave();
  }
}

/** For sending a signal: wakes the home's embedded Temporal when it has one and no other is to be found. */
export async function withSignalLink<T>(flags: ConnectionFlags, use: (link: Link) => Promise<T>): Promise<T> {
  const link = await directLink(flags);
  const { configured, home, connection } = await resolveConfig(link.options);
  const asleep = !configured && existsSync(embeddedDatabase(home)) && !(await listens(connection.address));
  return asleep ? withEmbedded(flags, {}, use) : use(link);
}

export async function withClient<T>({ options }: Link, use: (client: Client) => Promise<T>): Promise<T> {
  const client = await connect(options);
  try {
    return await use(client);
  } finally {
    await client.close();
  }
}

/** An embedded server is away for a moment when its host exits. `attempt` must be safe to repeat. */
export async function acrossHandover<T>(
  link: Link,
  signal: AbortSignal,
  attempt: () => Promise<T>,
): Promise<T> {
  for (const giveUpAt = Date.now() + HANDOVER_MS; ; await sleep(200)) {
    try {
      return await attempt();
    } catch (error) {
      const away = error instanceof PerdureError && error.code === 'temporal_unavailable';
      if (!link.embedded || !away || signal.aborted || Date.now() > giveUpAt) throw error;
    }
  }
}

/** A home holds transcripts, so a new one is private and stays out of git. */
async function createHome(home: string): Promise<void> {
  try {
    if (await mkdir(home, { recursive: true, mode: 0o700 })) await writeFile(join(home, '.gitignore'), '*\n');
  } catch (error) {
    throw invalid(`The home folder ${home} cannot be created: ${messageOf(error)}`);
  }
}

async function listens(address: string): Promise<boolean> {
  const { hostname, port } = new URL(`tcp://${address}`);
  const socket = createConnection({ host: hostname, port: Number(port) });
  return once(socket, 'connect', { signal: AbortSignal.timeout(2000) })
    .then(
      () => true,
      () => false,
    )
    .finally(() => socket.destroy());
}

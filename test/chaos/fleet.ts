import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from 'perdure/client';
import { startTemporal } from '../../src/temporal/embedded/server.js';
import { startPostgres } from '../support/postgres.js';
import type { Ledger } from './ledger.js';
import { superviseWorkers, WORKERS } from './workers.js';

const START_MS = 180_000;

export type Fleet = Awaited<ReturnType<typeof startFleet>>;

/** Postgres, Temporal on disk, the workers and a client. `defer` is given what stops each. */
export async function startFleet(
  home: string,
  providerEnv: Record<string, string>,
  ledger: Ledger,
  defer: (close: () => Promise<void>) => void,
) {
  const postgres = await startPostgres();
  defer(postgres.close);
  const database = join(home, 'temporal.db');
  let temporal = await startTemporal({ database });
  defer(() => temporal.kill());
  const [{ address, port }, store] = [temporal, postgres.url()];
  const workers = superviseWorkers(
    home,
    { ...providerEnv, TEMPORAL_ADDRESS: address, PERDURE_STORE: store },
    ledger,
  );
  defer(workers.close);
  const client = await connect({
    address,
    store,
    home,
    namespace: 'default',
    taskQueue: 'perdure',
    tls: false,
  });
  defer(client.close);

  for (const giveUpAt = Date.now() + START_MS; workers.serving().length < WORKERS; await sleep(100))
    if (Date.now() > giveUpAt) throw new Error(`The workers did not start. Their logs are in ${home}.`);

  return {
    client,
    workers,
    postgres,
    temporal: {
      kill: () => temporal.kill(),
      async start() {
        temporal = await startTemporal({ database, port });
      },
    },
  };
}

import { clientArtifacts } from '../activities/artifacts/artifacts.js';
import { openMemory } from '../activities/memory/memory.js';
import { toRequest } from '../agent/define/schemas.js';
import { type ConnectionOptions, connectionOptionsSchema, resolveConfig } from '../config/config.js';
import { parseOrThrow } from '../schema/options.js';
import { listAgents } from '../store/records/agents.js';
import { findWait, toPublicWait } from '../store/records/waits.js';
import { openStore } from '../store/store.js';
import { clientBudgets } from './budgets.js';
import { cancelRuns, retryRuns } from './bulk.js';
import { clientData } from './data.js';
import { clientGrants } from './grants.js';
import { pageOfRuns, pageOfWaits } from './listings.js';
import { ping } from './ping.js';
import { runHandle } from './run.js';
import { RunLookup } from './run-lookup.js';
import { clientSchedules } from './schedules.js';
import { beginConversation, checkRunId, startRun } from './start.js';
import { TemporalLink } from './temporal.js';
import type { Client } from './types.js';

/**
 * Opens the store, and returns a client. The client connects to Temporal on first use, so it can read runs while
 * Temporal is down.
 *
 * @example
 * const client = await connect();
 * const run = await client.start('support', { prompt: 'Where is my order?' });
 * const { output } = await run.result();
 * await client.close();
 */
export async function connect(options: ConnectionOptions = {}): Promise<Client> {
  parseOrThrow(connectionOptionsSchema, options, 'connect');
  const config = await resolveConfig(options);
  const store = await openStore(config.store, config.keys);
  const lookup = new RunLookup(store, new TemporalLink(config));
  return {
    async start(agent, input) {
      return runHandle(
        lookup,
        await startRun(lookup, typeof agent === 'string' ? agent : agent?.name, input),
      );
    },
    run(id) {
      checkRunId(id);
      return runHandle(lookup, id);
    },
    conversation(agent, options) {
      const { id, ...input } = { ...options };
      checkRunId(id);
      const request = toRequest(typeof agent === 'string' ? agent : agent?.name, {
        ...input,
        conversation: true,
      });
      return runHandle(lookup, id, () => beginConversation(lookup, request, id));
    },
    agents: () => listAgents(store, config.taskQueue),
    runs: (page) => pageOfRuns(lookup, page),
    retryRuns: (options) => retryRuns(lookup, options),
    cancelRuns: (options) => cancelRuns(lookup, options),
    waits: (page) => pageOfWaits(lookup, page),
    async wait(id) {
      const found = await store.read((db) => findWait(db, String(id)));
      return found && toPublicWait(found);
    },
    memory: (scope) => openMemory(store, scope),
    artifacts: clientArtifacts(store),
    schedules: clientSchedules(lookup),
    budgets: clientBudgets(lookup),
    grants: clientGrants(lookup),
    data: clientData(lookup),
    ping: (service) => ping(lookup, service),
    async close() {
      await Promise.all([store.close(), lookup.temporal.close()]);
    },
  };
}

/** What `createWorker` and the plugin both give to a Temporal worker. */

import { Runtime } from '@temporalio/worker';
import { createActivities } from '../activities/index.js';
import { configWarnings } from '../activities/runtime/config-warnings.js';
import { WorkerRuntime, type WorkerRuntimeOptions } from '../activities/runtime/worker-runtime.js';
import type { Agent } from '../agent/define/agent.js';
import { summarizeAgent } from '../agent/define/agent-summary.js';
import { anyValue, type OptionFields } from '../agent/define/options.js';
import { invalidDefinition } from '../agent/types/errors.js';
import type { Duration } from '../agent/types/policies.js';
import type { Config } from '../config/config.js';
import { ageIn } from '../store/maintenance/deletion.js';
import { announceAgents } from '../store/records/agents.js';
import { openStore } from '../store/store.js';
import { keepPruning } from './retention.js';

export interface ServingOptions extends WorkerRuntimeOptions {
  /** Deletes runs this long after their end, such as `'30d'`. By default they are kept for good. */
  retention?: Duration;
}

/**
 * `checkRuntimeOptions` and `openHost` check the values.
 * @internal
 */
export const servingFields = {
  agents: anyValue,
  policies: anyValue,
  models: anyValue,
  downloads: anyValue,
  throttles: anyValue,
  capture: anyValue,
  retention: anyValue,
} satisfies OptionFields<ServingOptions>;

export async function openHost(
  config: Config,
  options: ServingOptions,
  listed = true,
): Promise<WorkerRuntime> {
  const retention = options.retention === undefined ? undefined : ageIn('retention', options.retention);
  const host = new WorkerRuntime(await openStore(config.store, config.keys), options, config.taskQueue);
  // Agents that are reached only as others' tools are not offered to callers.
  await Promise.all([...new Set(options.agents)].map(({ runtime }) => summarizeAgent(runtime)))
    .then((agents) => (listed ? announceAgents(host.store, config.taskQueue, agents) : undefined))
    .catch(async (error) => {
      await host.close();
      throw error;
    });
  const warn = (message: string) => Runtime.instance().logger.warn(message);
  for (const warning of configWarnings(options, host.agents)) warn(warning);
  if (retention) host.shared(keepPruning, () => ({ close: keepPruning(host.store, retention, warn) }));
  return host;
}

/** Perdure's activities, those of the flows among `served`, and those that the worker has already. */
export function activitiesOf(host: WorkerRuntime, served: readonly Agent[], existing: object = {}): object {
  const all = new Map<string, unknown>();
  for (const group of [
    existing,
    ...served.map(({ runtime }) => runtime.flow?.activities),
    createActivities(host),
  ]) {
    for (const [name, activity] of Object.entries(group ?? {})) {
      if (typeof activity !== 'function') continue;
      if ((all.get(name) ?? activity) !== activity) invalidDefinition(`Two activities are named "${name}".`);
      all.set(name, activity);
    }
  }
  return Object.fromEntries(all);
}

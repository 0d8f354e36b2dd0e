/** The runtime and the activities that `createWorker` and the plugin both give to a Temporal worker. */

import { Runtime } from '@temporalio/worker';
import { createActivities } from '../activities/index.js';
import { configWarnings } from '../activities/runtime/config-warnings.js';
import type { WorkerRuntimeOptions } from '../activities/runtime/runtime-options.js';
import { WorkerRuntime } from '../activities/runtime/worker-runtime.js';
import { agentsWithUpdateHooks } from '../activities/waits/deliver-updates.js';
import type { Agent } from '../agent/define/agent.js';
import { summarizeAgent } from '../agent/define/agent-summary.js';
import { invalidDefinition } from '../agent/types/errors.js';
import type { Duration } from '../agent/types/policies.js';
import type { Config } from '../config/config.js';
import { anyValue, type OptionFields } from '../schema/options.js';
import { ageIn } from '../store/maintenance/deletion.js';
import { announceAgents } from '../store/records/agents.js';
import { openStore } from '../store/store.js';
import { keepPresence } from './presence.js';
import { startPruning } from './retention.js';
import { startDeliveringUpdates } from './wait-updates.js';

export interface ServingOptions extends WorkerRuntimeOptions {
  /** Deletes runs this long after they end, such as `'30d'`. By default, runs are kept forever. */
  retention?: Duration;
}

/**
 * `checkRuntimeOptions` and `openRuntime` check the values.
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

/** @internal */
export async function openRuntime(
  config: Config,
  options: ServingOptions,
  listed = true,
): Promise<WorkerRuntime> {
  const retention = options.retention === undefined ? undefined : ageIn('retention', options.retention);
  const workerRuntime = new WorkerRuntime(
    await openStore(config.store, config.keys),
    options,
    config.taskQueue,
  );
  try {
    const { store, agents } = workerRuntime;
    // Only the listed agents are announced to callers, and not the internal ones or the sub-agents that tools lead to.
    const summaries = await Promise.all(
      [...new Set(options.agents)]
        .filter(({ runtime }) => !runtime.internal)
        .map(({ runtime }) => summarizeAgent(runtime)),
    );
    if (listed) await announceAgents(store, config.taskQueue, summaries);
    const close = await keepPresence(store, {
      taskQueue: config.taskQueue,
      agents: agents.map(({ name }) => name),
    });
    workerRuntime.shared(keepPresence, () => ({ close }));
  } catch (error) {
    await workerRuntime.close();
    throw error;
  }
  const warn = (message: string) => Runtime.instance().logger.warn(message);
  for (const warning of configWarnings(options, workerRuntime.agents)) warn(warning);
  if (agentsWithUpdateHooks(workerRuntime).length)
    workerRuntime.shared(startDeliveringUpdates, () => ({ close: startDeliveringUpdates(workerRuntime) }));
  if (retention)
    workerRuntime.shared(startPruning, () => ({ close: startPruning(workerRuntime.store, retention, warn) }));
  return workerRuntime;
}

/**
 * Perdure's activities, those of the flows among `served`, and those that the worker has already.
 *
 * @internal
 */
export function activitiesOf(
  workerRuntime: WorkerRuntime,
  served: readonly Agent[],
  existing: object = {},
): object {
  const all = new Map<string, unknown>();
  for (const group of [
    existing,
    ...served.map(({ runtime }) => runtime.flow?.activities),
    createActivities(workerRuntime),
  ]) {
    for (const [name, activity] of Object.entries(group ?? {})) {
      if (typeof activity !== 'function') continue;
      if ((all.get(name) ?? activity) !== activity) invalidDefinition(`Two activities are named "${name}".`);
      all.set(name, activity);
    }
  }
  return Object.fromEntries(all);
}

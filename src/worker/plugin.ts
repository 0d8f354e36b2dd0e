import { readFile } from 'node:fs/promises';
import type { BundlerPlugin, ReplayWorkerOptions, Worker, WorkerPlugin } from '@temporalio/worker';
import { checkRuntimeOptions } from '../activities/runtime/runtime-options.js';
import type { WorkerRuntime } from '../activities/runtime/worker-runtime.js';
import type { Agent } from '../agent/define/agent.js';
import { withSubAgents } from '../agent/define/outline.js';
import { invalidDefinition } from '../agent/types/errors.js';
import { type ConnectionOptions, dataConverterOf, resolveConfig } from '../config/config.js';
import { resolveKeys } from '../config/encryption-keys.js';
import { anyValue, optionsSchema, parseOrThrow } from '../schema/options.js';
import { addWorkflows, bundleMarkerOf, NO_WORKFLOWS, workflowTypesOf } from './bundler-options.js';
import { FAILURE_CONVERTER, FAILURE_CONVERTER_MARKER, workerConverterOf } from './converter.js';
import { activitiesOf, openRuntime, type ServingOptions, servingFields } from './serving.js';
import { supervise } from './supervise.js';
import { createThrottleWorkers, runWithThrottleWorkers } from './throttle-workers.js';

/** The options of `perdurePlugin`. The connection, the namespace and the task queue come from the Temporal worker. */
export interface PluginOptions
  extends ServingOptions,
    Pick<ConnectionOptions, 'store' | 'home' | 'encryption'> {}

const pluginOptionsSchema = optionsSchema<PluginOptions>({
  ...servingFields,
  store: anyValue,
  home: anyValue,
  encryption: anyValue,
});

/**
 * Adds agents and flows to your own Temporal worker, beside its workflows and activities. If you bundle workflows ahead
 * of time, pass the plugin to `bundleWorkflowCode` too.
 *
 * @example
 * const plugins = [perdurePlugin({ agents: [support] })];
 * const worker = await Worker.create({ connection, taskQueue: 'orders', workflowsPath, activities, plugins });
 */
export function perdurePlugin(options: PluginOptions): { readonly name: string } {
  // The return type is the minimum that Temporal's worker and bundler plugins require. Naming their types would load
  // the SDK's declarations into every program that imports this entry point, and those declarations fail under
  // `exactOptionalPropertyTypes`.
  parseOrThrow(pluginOptionsSchema, options, 'perdurePlugin');
  checkRuntimeOptions(options);
  const served = withSubAgents(options.agents);
  const configFor = (taskQueue?: string) => resolveConfig({ ...options, taskQueue });
  const plugin: WorkerPlugin & BundlerPlugin = {
    name: 'perdure',
    configureBundler(bundling) {
      const encoding = resolveKeys(options.encryption).length ? FAILURE_CONVERTER : undefined;
      return addWorkflows(served, {
        ...bundling,
        failureConverterPath: bundling.failureConverterPath ?? encoding,
      });
    },
    async configureReplayWorker(given) {
      const dataConverter = dataConverterOf(await configFor(), given.dataConverter);
      return { ...given, ...(await workflowsOf(given, served)), dataConverter };
    },
    async configureWorker(given) {
      const config = await configFor(given.taskQueue);
      const dataConverter = workerConverterOf(config, given.dataConverter);
      const workflows = await workflowsOf({ ...given, dataConverter }, served);
      const runtime = await openRuntime(config, options);
      try {
        // One plugin may serve several workers, and each worker must close its own store.
        const running: WorkerPlugin = {
          ...plugin,
          runWorker: (worker, next) =>
            supervise(runtime, {
              run: () => run(runtime, worker, next),
              shutdown: () => worker.getState() === 'RUNNING' && worker.shutdown(),
            }),
        };
        return {
          ...given,
          ...workflows,
          activities: activitiesOf(runtime, served, given.activities),
          dataConverter,
          plugins: [...(given.plugins ?? []).filter((other) => other !== plugin), running],
        };
      } catch (error) {
        await runtime.close();
        throw error;
      }
    },
  };
  return plugin;
}

/**
 * Checks a prebuilt bundle. If a workflow were missing, its tasks would fail forever, and only the log would say why.
 */
async function workflowsOf(
  { workflowBundle, workflowsPath = NO_WORKFLOWS, dataConverter }: ReplayWorkerOptions,
  served: Agent[],
) {
  if (!workflowBundle) return { workflowsPath };
  const code =
    'code' in workflowBundle ? workflowBundle.code : await readFile(workflowBundle.codePath, 'utf8');
  const missing = workflowTypesOf(served).filter((type) => !code.includes(bundleMarkerOf(type)));
  if (missing.length)
    invalidDefinition(
      `The workflowBundle lacks ${missing.join(', ')}. Give this plugin to bundleWorkflowCode too.`,
    );
  if (dataConverter?.failureConverterPath === FAILURE_CONVERTER && !code.includes(FAILURE_CONVERTER_MARKER)) {
    invalidDefinition(
      "The workflowBundle would leave failures' messages unencrypted. Bundle with encryption on. Any key will do, and none is put in the bundle.",
    );
  }
  return {};
}

async function run(
  runtime: WorkerRuntime,
  worker: Worker,
  next: (worker: Worker) => Promise<void>,
): Promise<void> {
  // Nothing may be awaited before this line, because a caller may shut the worker down as soon as `run` has returned.
  const running = next(worker);
  const stopped = running.catch(() => undefined);
  try {
    // The options are read from the worker, because later plugins may have added a codec or an interceptor.
    const { options, connection } = worker;
    const compiled: object = options;
    const activities = Object.fromEntries(options.activities);
    const settings = { ...compiled, taskQueue: options.taskQueue, connection, activities };
    await runWithThrottleWorkers(
      worker,
      () => running,
      await createThrottleWorkers(runtime.throttleQueues, settings),
    );
  } finally {
    if (worker.getState() === 'RUNNING') worker.shutdown();
    await stopped;
    await runtime.close();
  }
}

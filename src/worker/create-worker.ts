import { NativeConnection, Worker as TemporalWorker } from '@temporalio/worker';
import { checkRuntimeOptions } from '../activities/runtime/runtime-options.js';
import { HEARTBEAT_THROTTLE_MS } from '../activities/temporal/heartbeats.js';
import { withSubAgents } from '../agent/define/outline.js';
import { type Duration, toMillis } from '../agent/types/policies.js';
import {
  type Config,
  type ConnectionOptions,
  cannotStart,
  connectionFields,
  resolveConfig,
  unreachable,
} from '../config/config.js';
import { proxiesFromEnvironment } from '../proxy/environment.js';
import { type Proxies, withProxies } from '../proxy/scope.js';
import { anyValue, isWholeNumber, optionsSchema, parseOrThrow, rule } from '../schema/options.js';
import { workflowBundle } from './bundle.js';
import { workerConverterOf } from './converter.js';
import { type Deployment, resolveDeployment, versioningOf } from './deployment.js';
import { type OnWorkerCreated, withMonitoring } from './monitoring.js';
import { type ObservationOptions, observationFields } from './observation-options.js';
import { activitiesOf, openRuntime, type ServingOptions, servingFields } from './serving.js';
import { supervise } from './supervise.js';
import { createThrottleWorkers, runWithThrottleWorkers } from './throttle-workers.js';

export interface WorkerOptions extends ConnectionOptions, ServingOptions, ObservationOptions {
  /** How many model requests and tool calls may be under way at once. 200 by default. */
  concurrency?: number;
  /** How long work in progress may continue after the worker is told to stop. The default is 30 seconds. */
  shutdownGrace?: Duration;
  /**
   * How many runs are kept in memory between steps. Other runs are replayed from their histories. The default is 200.
   */
  cachedRuns?: number;
  /**
   * Makes the worker part of a versioned deployment. By default, the version comes from `PERDURE_DEPLOYMENT`,
   * `PERDURE_BUILD_ID` and `PERDURE_DEPLOYMENT_BEHAVIOR`. `false` ignores those variables.
   */
  deployment?: Deployment | false;
  /** Makes model and MCP requests follow `HTTP_PROXY`, `HTTPS_PROXY` and `NO_PROXY`. Off by default. */
  useEnvProxy?: boolean;
}

export interface Worker {
  /** Where the `monitor` listens, such as `http://127.0.0.1:9464`. */
  readonly monitorUrl?: string;
  /** Serves runs until `shutdown`, SIGINT or SIGTERM. Resolves when everything is closed. */
  run(): Promise<void>;
  /** Takes no new work, lets the work under way finish, and resolves when everything is closed. */
  shutdown(): Promise<void>;
}

const workerOptionsSchema = optionsSchema<WorkerOptions>({
  ...connectionFields,
  ...servingFields,
  deployment: anyValue,
  concurrency: rule(
    (value) => isWholeNumber(value, 1),
    'concurrency must be a whole number, 1 or more.',
  ).optional(),
  shutdownGrace: anyValue,
  cachedRuns: rule(
    (value) => value === 0 || isWholeNumber(value, 2),
    'cachedRuns must be 0, or a whole number from 2.',
  ).optional(),
  useEnvProxy: rule((value) => typeof value === 'boolean', 'useEnvProxy must be true or false.').optional(),
  ...observationFields,
});

/**
 * Connects to Temporal and the store, ready to serve `agents`.
 *
 * @example
 * const worker = await createWorker({ agents: [support] });
 * await worker.run();
 */
export async function createWorker(options: WorkerOptions): Promise<Worker> {
  parseOrThrow(workerOptionsSchema, options, 'createWorker');
  return withMonitoring(options, (onCreated) => assemble(options, onCreated, true));
}

/** Like `createWorker`, but does not announce its agents, so the task queue's list of agents stays as it is. */
export async function createUnlistedWorker(options: WorkerOptions): Promise<Worker> {
  parseOrThrow(workerOptionsSchema, options, 'createWorker');
  return withMonitoring(options, (onCreated) => assemble(options, onCreated, false));
}

async function assemble(
  options: WorkerOptions,
  onCreated: OnWorkerCreated,
  listed: boolean,
): Promise<Worker> {
  const { concurrency = 200, cachedRuns = 200, useEnvProxy = false } = options;
  checkRuntimeOptions(options);
  const shutdownGraceTime = toMillis(options.shutdownGrace ?? '30s', 'shutdownGrace');
  const deployment = resolveDeployment(options.deployment);

  const served = withSubAgents(options.agents);
  const config = await resolveConfig(options);
  const dataConverter = workerConverterOf(config);
  const bundle = await workflowBundle(served, dataConverter.failureConverterPath);
  const proxies = useEnvProxy ? await proxiesFromEnvironment() : undefined;
  // The runtime calls the `onWaitUpdate` hooks outside any activity, and their requests need the proxies too.
  const open = () => openRuntime(config, options, listed);
  const runtime = await (proxies ? withProxies(proxies, open) : open());
  let connection: NativeConnection | undefined;
  const release = async () => {
    await runtime.close();
    await proxies?.close();
    await connection?.close();
  };
  try {
    connection = await connectNatively(config);
    const settings = {
      connection,
      namespace: config.namespace,
      taskQueue: config.taskQueue,
      workflowBundle: bundle,
      activities: withProxiedRequests(activitiesOf(runtime, served), proxies),
      dataConverter,
      workerDeploymentOptions: deployment && versioningOf(deployment),
      maxConcurrentActivityTaskExecutions: concurrency,
      maxCachedWorkflows: cachedRuns,
      // Without a cache, a workflow task that is taken while another one runs a local activity would time out.
      ...(cachedRuns === 0 && { maxConcurrentWorkflowTaskExecutions: 1, maxConcurrentWorkflowTaskPolls: 1 }),
      maxHeartbeatThrottleInterval: HEARTBEAT_THROTTLE_MS,
      // This is how long a dead worker's runs wait before another worker may take them.
      stickyQueueScheduleToStartTimeout: 2000,
      shutdownGraceTime,
    };
    const worker = await TemporalWorker.create(settings).catch((error) => {
      throw cannotStart(config, error);
    });
    await onCreated({ runtime, connection, worker });
    const throttleWorkers = await createThrottleWorkers(runtime.throttleQueues, settings);
    const shutdown = () => {
      for (const each of [worker, ...throttleWorkers]) if (each.getState() === 'RUNNING') each.shutdown();
    };
    const run = () => runWithThrottleWorkers(worker, () => worker.run(), throttleWorkers).finally(release);
    return toWorker(() => supervise(runtime, { run, shutdown, logFormat: options.logFormat }), shutdown);
  } catch (error) {
    await release();
    throw error;
  }
}

function withProxiedRequests(activities: object, proxies: Proxies | undefined): object {
  if (!proxies) return activities;
  return Object.fromEntries(
    Object.entries(activities).map(([name, activity]) => [
      name,
      (...args: unknown[]) => withProxies(proxies, () => activity(...args)),
    ]),
  );
}

function toWorker(start: () => Promise<void>, stop: () => void): Worker {
  let running: Promise<void> | undefined;
  const run = () => {
    running ??= start();
    return running;
  };
  return {
    run,
    shutdown() {
      // Temporal frees a worker's resources only when its `run` ends, so a worker that never ran is started first.
      const stopped = run();
      stop();
      return stopped;
    },
  };
}

async function connectNatively(config: Config): Promise<NativeConnection> {
  const { metadata, ...connection } = config.connection;
  const { temporalProxy: proxy } = config;
  try {
    return await NativeConnection.connect({
      ...connection,
      proxy: proxy && { type: 'http-connect', targetHost: proxy.host, basicAuth: proxy.credentials },
      metadata: metadata as Record<string, string> | undefined,
    });
  } catch (error) {
    throw unreachable(config, error);
  }
}

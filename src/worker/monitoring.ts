import { lookup } from 'node:dns/promises';
import type { NativeConnection, Worker as TemporalWorker } from '@temporalio/worker';
import type { WorkerRuntimeOptions } from '../activities/runtime/runtime-options.js';
import type { WorkerRuntime } from '../activities/runtime/worker-runtime.js';
import { outlineOf } from '../agent/define/outline.js';
import { invalidDefinition } from '../agent/types/errors.js';
import { findRun } from '../store/records/runs.js';
import { traceIdOf } from '../telemetry/ids.js';
import {
  authority,
  CHECK_MS,
  type Monitor,
  type Monitored,
  type MonitorOptions,
  parseMonitorOptions,
  startMonitor,
} from '../telemetry/monitor.js';
import { installedLogLines, setUpRuntime } from './logging.js';
import type { ObservationOptions } from './observation-options.js';

interface WorkerParts {
  runtime: WorkerRuntime;
  connection: NativeConnection;
  worker: TemporalWorker;
}

/** Must be called once a worker's parts exist, and before the worker runs. */
export type OnWorkerCreated = (parts: WorkerParts) => Promise<void>;

interface Lifetime {
  run(): Promise<void>;
  shutdown(): Promise<void>;
}

/**
 * Sets up logging and the monitor around the worker that `assemble` creates. The monitor answers from before the worker
 * starts until it has stopped.
 */
export async function withMonitoring<W extends Lifetime>(
  { logLevel, logFormat, capture, monitor: given }: ObservationOptions & WorkerRuntimeOptions,
  assemble: (onCreated: OnWorkerCreated) => Promise<W>,
): Promise<W & { monitorUrl?: string }> {
  const monitorOptions = given === undefined ? undefined : parseMonitorOptions(given);
  setUpRuntime({
    logLevel,
    logFormat,
    capture,
    metricsAddress: monitorOptions && (await temporalAddress(monitorOptions)),
  });
  const monitor = monitorOptions && (await startMonitor(monitorOptions));
  let stopAddingTraceIds: (() => Promise<void>) | undefined;
  let closing: Promise<unknown> | undefined;
  const close = () => {
    closing ??= Promise.all([monitor?.close(), stopAddingTraceIds?.()]);
    return closing;
  };
  try {
    const worker = await assemble(async (parts) => {
      stopAddingTraceIds = addTraceIdsToLog(parts.runtime);
      if (monitor) await attach(monitor, parts);
    });
    return {
      ...worker,
      monitorUrl: monitor?.url,
      run: () => worker.run().finally(close),
      shutdown: () => worker.shutdown().finally(close),
    };
  } catch (error) {
    await close();
    throw error;
  }
}

/** Resolves the monitor's host, because Temporal's SDK needs an IP address to serve its metrics on. */
async function temporalAddress({ host, temporalPort }: MonitorOptions & { host: string }) {
  if (!temporalPort) return undefined;
  const { address } = await lookup(host).catch(() =>
    invalidDefinition(`The monitor's host "${host}" is not known.`),
  );
  return authority(address, temporalPort);
}

function addTraceIdsToLog({ store }: WorkerRuntime): () => Promise<void> {
  const lines = installedLogLines();
  const find = async (runId: string) => {
    const run = await store.read((db) => findRun(db, runId));
    return run && traceIdOf(run);
  };
  lines?.finders.add(find);
  return async () => {
    await lines?.flush();
    lines?.finders.delete(find);
  };
}

async function attach(monitor: Monitor, { runtime, connection, worker }: WorkerParts): Promise<void> {
  const { Metrics } = await import('../telemetry/metrics.js');
  const metrics = new Metrics({
    agents: runtime.agents.map(({ name }) => name),
    tools: outlineOf(runtime.agents.flatMap(({ tools }) => tools)).flatMap(({ name, unlisted }) =>
      unlisted ? [] : name,
    ),
  });
  runtime.telemetry.metrics = metrics;
  monitor.watch({
    metrics,
    phase: () => phaseOf(worker),
    checks: {
      store: () => runtime.store.checkKeys(),
      temporal: () =>
        connection.withDeadline(Date.now() + CHECK_MS, () => connection.workflowService.getSystemInfo({})),
    },
  });
}

function phaseOf(worker: TemporalWorker): ReturnType<Monitored['phase']> {
  const state = worker.getState();
  if (state === 'INITIALIZED') return 'starting';
  if (state === 'FAILED') return 'failed';
  return state === 'RUNNING' ? 'running' : 'draining';
}

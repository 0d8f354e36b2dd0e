import { lookup } from 'node:dns/promises';
import type { NativeConnection, Worker as TemporalWorker } from '@temporalio/worker';
import type { WorkerRuntime, WorkerRuntimeOptions } from '../activities/runtime/worker-runtime.js';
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
import { installedLines, setUpRuntime } from './logging.js';
import type { ObservationOptions } from './observation-options.js';

interface Parts {
  host: WorkerRuntime;
  connection: NativeConnection;
  worker: TemporalWorker;
}

/** To be called once a worker's parts exist, and before it runs. */
export type Watch = (parts: Parts) => Promise<void>;

interface Lifetime {
  run(): Promise<void>;
  shutdown(): Promise<void>;
}

/** Gives the worker that `assemble` makes its log and its monitor, which answers from before its start to its end. */
export async function observed<W extends Lifetime>(
  { logLevel, logFormat, capture, monitor: given }: ObservationOptions & WorkerRuntimeOptions,
  assemble: (watch: Watch) => Promise<W>,
): Promise<W & { monitorUrl?: string }> {
  const place = given === undefined ? undefined : parseMonitorOptions(given);
  setUpRuntime({ logLevel, logFormat, capture, metricsAddress: place && (await temporalAddress(place)) });
  const monitor = place && (await startMonitor(place));
  let leaveLog: (() => Promise<void>) | undefined;
  let closing: Promise<unknown> | undefined;
  const close = () => {
    closing ??= Promise.all([monitor?.close(), leaveLog?.()]);
    return closing;
  };
  try {
    const worker = await assemble(async (parts) => {
      leaveLog = joinLog(parts.host);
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

/** Temporal's SDK binds to an address, and not to a name. */
async function temporalAddress({ host, temporalPort }: MonitorOptions & { host: string }) {
  if (!temporalPort) return undefined;
  const { address } = await lookup(host).catch(() =>
    invalidDefinition(`The monitor's host "${host}" is not known.`),
  );
  return authority(address, temporalPort);
}

function joinLog({ store }: WorkerRuntime): () => Promise<void> {
  const lines = installedLines();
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

async function attach(monitor: Monitor, { host, connection, worker }: Parts): Promise<void> {
  const { Metrics } = await import('../telemetry/metrics.js');
  const metrics = new Metrics({
    agents: host.agents.map(({ name }) => name),
    tools: outlineOf(host.agents.flatMap(({ tools }) => tools)).flatMap(({ name, unlisted }) =>
      unlisted ? [] : name,
    ),
  });
  host.telemetry.metrics = metrics;
  monitor.watch({
    metrics,
    phase: () => phaseOf(worker),
    checks: {
      store: () => host.store.checkKeys(),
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

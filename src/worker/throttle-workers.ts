import { Worker, type WorkerOptions } from '@temporalio/worker';
import type { ThrottleQueues } from '../activities/runtime/throttle-queues.js';

/** As many as the server lets through, for a lane whose only limit is a rate. */
const UNLIMITED = 1000;

const SHARED = [
  ...['connection', 'namespace', 'identity', 'activities', 'dataConverter', 'workerDeploymentOptions'],
  ...['shutdownGraceTime', 'maxHeartbeatThrottleInterval'],
];

/** One worker for each lane, with the activities and the settings of the worker that it branches from. */
export async function createThrottleWorkers(lanes: ThrottleQueues, main: WorkerOptions): Promise<Worker[]> {
  const shared = Object.fromEntries(Object.entries(main).filter(([name]) => SHARED.includes(name)));
  const workers: Worker[] = [];
  for (const [taskQueue, { concurrency = UNLIMITED, perSecond }] of lanes.throttles) {
    workers.push(
      await Worker.create({
        ...shared,
        taskQueue,
        interceptors: { activity: main.interceptors?.activity ?? [] },
        maxConcurrentActivityTaskExecutions: concurrency,
        ...(perSecond && { maxTaskQueueActivitiesPerSecond: perSecond }),
      }),
    );
  }
  return workers;
}

/** Runs the lanes' workers for as long as `main` runs. When any of them stops, all do. */
export async function runWithThrottleWorkers(
  main: Worker,
  run: () => Promise<void>,
  lanes: readonly Worker[],
): Promise<void> {
  const stopAll = () => {
    for (const worker of [main, ...lanes]) if (worker.getState() === 'RUNNING') worker.shutdown();
  };
  const ends = await Promise.allSettled(
    [run(), ...lanes.map((lane) => lane.run())].map((running) => running.finally(stopAll)),
  );
  for (const end of ends) if (end.status === 'rejected') throw end.reason;
}

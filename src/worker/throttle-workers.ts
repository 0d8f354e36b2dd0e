import { Worker, type WorkerOptions } from '@temporalio/worker';
import type { ThrottleQueues } from '../activities/runtime/throttle-queues.js';

/** The concurrency of a throttle queue that has only a rate limit, which the server enforces. */
const UNLIMITED = 1000;

const SHARED_OPTIONS = [
  'connection',
  'namespace',
  'identity',
  'activities',
  'dataConverter',
  'workerDeploymentOptions',
  'shutdownGraceTime',
  'maxHeartbeatThrottleInterval',
];

/** Creates one worker for each throttle queue, with the activities and settings of the main worker. */
export async function createThrottleWorkers(queues: ThrottleQueues, main: WorkerOptions): Promise<Worker[]> {
  const shared = Object.fromEntries(Object.entries(main).filter(([name]) => SHARED_OPTIONS.includes(name)));
  const workers: Worker[] = [];
  for (const [taskQueue, { concurrency = UNLIMITED, perSecond }] of queues.throttles) {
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

/** Runs the throttle queues' workers beside `main`. When any worker stops, all of them stop. */
export async function runWithThrottleWorkers(
  main: Worker,
  run: () => Promise<void>,
  throttleWorkers: readonly Worker[],
): Promise<void> {
  const stopAll = () => {
    for (const worker of [main, ...throttleWorkers]) if (worker.getState() === 'RUNNING') worker.shutdown();
  };
  const ends = await Promise.allSettled(
    [run(), ...throttleWorkers.map((worker) => worker.run())].map((running) => running.finally(stopAll)),
  );
  for (const end of ends) if (end.status === 'rejected') throw end.reason;
}

/**
 * Makes the workers that a test starts in its own process run their workflows in that thread, which is what Temporal
 * calls debug mode. A workflow thread would load the SDK again, and that takes longer than most tests do.
 *
 * The workflows still run in Temporal's sandbox. Only the detection of deadlocks is off. Worker processes, and the
 * workers of the `alone` project, keep their threads.
 */
import { Worker } from '@temporalio/worker';
import { afterAll } from 'vitest';

const { create } = Worker;
Worker.create = (options) => create.call(Worker, { ...options, debugMode: true });
afterAll(() => {
  Worker.create = create;
});

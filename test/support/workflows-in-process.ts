/**
 * Makes the workers that a test starts in its own process run their workflows in that thread, which is what Temporal
 * calls debug mode. A workflow thread would load the SDK again, and that takes longer than most tests do.
 *
 * The workflows still run in Temporal's sandbox. Only deadlock detection and the workflows' stack traces are off.
 * Worker processes, and the workers of the `alone` project, keep their threads.
 */
import { createRequire } from 'node:module';
import { Worker } from '@temporalio/worker';
import { afterAll } from 'vitest';

// The SDK does not export this module, so it is required from inside the package.
const requireInSdk = createRequire(createRequire(import.meta.url).resolve('@temporalio/worker'));
const { globalHandlers }: { globalHandlers: { uninstall(): void } } = requireInSdk('./workflow/vm-shared.js');

const { create } = Worker;
Worker.create = async (options) => {
  const worker = await create.call(Worker, { ...options, debugMode: true });
  // The hook that collects those traces would slow down every promise in this thread.
  globalHandlers.uninstall();
  return worker;
};
afterAll(() => {
  Worker.create = create;
});

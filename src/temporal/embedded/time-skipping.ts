import { findTestServer } from './binary.js';

/** Starts Temporal's test server, whose clock can be put forward. It listens on all interfaces. */
export async function startTimeSkipping() {
  const path = await findTestServer();
  const { TestWorkflowEnvironment } = await import('@temporalio/testing');
  const server = await TestWorkflowEnvironment.createTimeSkipping(
    path ? { server: { executable: { type: 'existing-path', path } } } : {},
  );
  return {
    address: server.address,
    skip: (millis: number) => server.sleep(millis),
    stop: () => server.teardown(),
  };
}

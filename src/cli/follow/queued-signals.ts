import { Client, Connection } from '@temporalio/client';
import { type ConnectionOptions, clientConnectionOf, resolveConfig } from '../../config/config.js';

const QUERY_DEADLINE_MS = 15_000;

/**
 * Waits until a worker has handled the decisions that were queued while no worker was up, so that nobody is asked
 * for them again. It sends a query, which Temporal answers only after the signals that came before it.
 */
export async function waitForQueuedSignals(
  options: ConnectionOptions,
  id: string,
  signal: AbortSignal,
): Promise<void> {
  const config = await resolveConfig(options);
  const connection = Connection.lazy(clientConnectionOf(config));
  const client = new Client({ connection, namespace: config.namespace });
  const query = () => client.withAbortSignal(signal, () => client.workflow.getHandle(id).query('status'));
  // If the query fails, the worst result is a needless prompt, because only the first decision on a wait counts.
  await client.withDeadline(Date.now() + QUERY_DEADLINE_MS, query).catch(() => undefined);
  await connection.close();
}

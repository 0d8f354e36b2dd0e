import { Client, Connection } from '@temporalio/client';
import { type ConnectionOptions, clientConnectionOf, resolveConfig } from '../../config/config.js';

const PATIENCE_MS = 15_000;

/**
 * Returns once a worker has judged the decisions that were queued while none was up, so that nobody is
 * asked for them again. Temporal answers a query only after the signals that came before it.
 */
export async function untilSignalsJudged(
  options: ConnectionOptions,
  id: string,
  signal: AbortSignal,
): Promise<void> {
  const config = await resolveConfig(options);
  const connection = Connection.lazy(clientConnectionOf(config));
  const client = new Client({ connection, namespace: config.namespace });
  const query = () => client.withAbortSignal(signal, () => client.workflow.getHandle(id).query('status'));
  // Without an answer the worst is a needless question, since only the first decision counts.
  await client.withDeadline(Date.now() + PATIENCE_MS, query).catch(() => undefined);
  await connection.close();
}

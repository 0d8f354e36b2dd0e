import type { Agent } from '../agent/define/agent.js';
import { PerdureError } from '../agent/types/errors.js';
import { grpcRoute } from '../proxy/grpc.js';

/** Fetches the history of each of a run's executions as JSON, oldest first. */
export async function fetchHistories(address: string, runId: string, namespace?: string): Promise<string[]> {
  const { Client, Connection } = await import('@temporalio/client');
  const { historyToJSON } = await import('@temporalio/common/proto-utils');
  const connection = await Connection.connect(grpcRoute(address));
  try {
    const { workflow } = new Client({ connection, namespace });
    const histories: string[] = [];
    for (let execution: string | undefined; histories.length === 0 || execution; ) {
      const history = await workflow.getHandle(runId, execution).fetchHistory();
      histories.unshift(historyToJSON(history));
      execution =
        history.events?.[0]?.workflowExecutionStartedEventAttributes?.continuedExecutionRunId ?? undefined;
    }
    return histories;
  } finally {
    await connection.close();
  }
}

/**
 * Replays saved histories against the installed workflow code, without a server. Resolves with the number of histories.
 * If any fail to replay, it throws an error that names each of them.
 *
 * @param path A history in JSON, as `temporal workflow show --output json` writes it, or a folder of them.
 * @param flows The flows whose histories are among those replayed.
 * @example
 * await replayHistories('test/histories');
 */
export async function replayHistories(path: string, flows: readonly Agent[] = []): Promise<number> {
  const { workflowBundle } = await import('../worker/bundle.js');
  return replayAgainst(await workflowBundle(flows), path);
}

export async function replayAgainst(workflowBundle: { code: string }, path: string): Promise<number> {
  const { replay, savedHistories } = await import('../worker/replay.js');
  const { checked, failures } = await replay({ workflowBundle }, savedHistories([path]));
  if (failures.length === 0) return checked;
  const problems = failures.map(({ id, problem }) => `${id}: ${problem}`);
  throw new PerdureError(
    'replay_failed',
    `${failures.length} of ${checked} histories do not replay.\n${problems.join('\n')}`,
  );
}

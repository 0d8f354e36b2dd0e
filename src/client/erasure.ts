import { setTimeout as sleep } from 'node:timers/promises';
import type { Client } from '@temporalio/client';
import { PerdureError } from '../agent/types/errors.js';
import type { RunMemo } from '../workflows/definitions.js';

/** Makes one request, and gives nothing when what it names is not there. */
type Ask = <T>(request: (client: Client) => Promise<T>) => Promise<T | undefined>;

/** A run's end is in the store a moment before its workflow closes. */
const CLOSING_MS = 15_000;

/** Deletes each execution of a run, the oldest first. Those of another store's run with this id are left. */
export async function eraseHistories(
  ask: Ask,
  namespace: string,
  workflowId: string,
  storeId: string,
): Promise<void> {
  const describe = (runId?: string) =>
    ask((client) => client.workflow.getHandle(workflowId, runId).describe());
  const isOurs = (memo?: Record<string, unknown>) =>
    (memo?.perdure as RunMemo | undefined)?.store === storeId;

  let latest = await describe();
  for (const giveUpAt = Date.now() + CLOSING_MS; latest && !latest.closeTime && isOurs(latest.memo); ) {
    if (Date.now() > giveUpAt)
      throw new PerdureError(
        'run_live',
        `The workflow of run "${workflowId}" has yet to close. Is a worker up?`,
      );
    await sleep(50);
    latest = await describe();
  }

  // A listing lags a little, and the links between executions do not span a retry. So both are used.
  const runIds = new Set([...(latest ? [latest.runId] : []), ...(await listed(ask, namespace, workflowId))]);
  const ours: { runId: string; startTime: Date }[] = [];
  for (const runId of runIds) {
    const found = await describe(runId);
    if (!found?.closeTime || !isOurs(found.memo)) continue;
    ours.push(found);
    const first = await ask(({ workflowService }) =>
      workflowService.getWorkflowExecutionHistory({
        namespace,
        execution: { workflowId, runId },
        maximumPageSize: 1,
      }),
    );
    const earlier =
      first?.history?.events?.[0]?.workflowExecutionStartedEventAttributes?.continuedExecutionRunId;
    if (earlier) runIds.add(earlier);
  }
  for (const { runId } of ours.sort((a, b) => Number(a.startTime) - Number(b.startTime))) {
    await ask(({ workflowService }) =>
      workflowService.deleteWorkflowExecution({ namespace, workflowExecution: { workflowId, runId } }),
    );
  }
}

async function listed(ask: Ask, namespace: string, workflowId: string): Promise<string[]> {
  // Temporal's queries match nothing for an id with escaped quotes or backslashes, so they get what precedes one.
  const [start = ''] = workflowId.split(/["'\\]/);
  const query = start && `WorkflowId ${start === workflowId ? '=' : 'STARTS_WITH'} "${start}"`;
  const runIds: string[] = [];
  let nextPageToken: Uint8Array | undefined;
  do {
    const page = await ask(({ workflowService }) =>
      workflowService.listWorkflowExecutions({ namespace, query, nextPageToken }),
    );
    for (const { execution } of page?.executions ?? [])
      if (execution?.workflowId === workflowId && execution.runId) runIds.push(execution.runId);
    nextPageToken = page?.nextPageToken;
  } while (nextPageToken?.length);
  return runIds;
}

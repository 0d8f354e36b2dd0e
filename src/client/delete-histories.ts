import { setTimeout as sleep } from 'node:timers/promises';
import type { Client } from '@temporalio/client';
import { PerdureError } from '../agent/types/errors.js';
import type { RunMemo } from '../workflows/definitions.js';

/** Makes one request to Temporal, and resolves with undefined if its subject is not found. */
type RequestIfFound = <T>(request: (client: Client) => Promise<T>) => Promise<T | undefined>;

/** How long to wait for the workflow to close, which happens a moment after the store records the run's end. */
const CLOSING_MS = 15_000;

/**
 * Deletes each of a run's executions, oldest first. Executions that have this id but belong to another store are kept.
 */
export async function deleteHistories(
  send: RequestIfFound,
  namespace: string,
  workflowId: string,
  storeId: string,
): Promise<void> {
  const describe = (runId?: string) =>
    send((client) => client.workflow.getHandle(workflowId, runId).describe());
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

  // Listings lag a little, and the links between executions do not cross a retry, so executions are found in both ways.
  const runIds = new Set([
    ...(latest ? [latest.runId] : []),
    ...(await listExecutionIds(send, namespace, workflowId)),
  ]);
  const ours: { runId: string; startTime: Date }[] = [];
  for (const runId of runIds) {
    const found = await describe(runId);
    if (!found?.closeTime || !isOurs(found.memo)) continue;
    ours.push(found);
    const first = await send(({ workflowService }) =>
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
    await send(({ workflowService }) =>
      workflowService.deleteWorkflowExecution({ namespace, workflowExecution: { workflowId, runId } }),
    );
  }
}

async function listExecutionIds(
  send: RequestIfFound,
  namespace: string,
  workflowId: string,
): Promise<string[]> {
  // Temporal's queries never match an id with quotes or backslashes, so such an id is found by the prefix before the
  // first one.
  const [start = ''] = workflowId.split(/["'\\]/);
  const query = start && `WorkflowId ${start === workflowId ? '=' : 'STARTS_WITH'} "${start}"`;
  const runIds: string[] = [];
  let nextPageToken: Uint8Array | undefined;
  do {
    const page = await send(({ workflowService }) =>
      workflowService.listWorkflowExecutions({ namespace, query, nextPageToken }),
    );
    for (const { execution } of page?.executions ?? [])
      if (execution?.workflowId === workflowId && execution.runId) runIds.push(execution.runId);
    nextPageToken = page?.nextPageToken;
  } while (nextPageToken?.length);
  return runIds;
}

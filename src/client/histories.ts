import type { History } from '@temporalio/common/proto-utils';
import { PerdureError } from '../agent/types/errors.js';
import type { TemporalLink } from './temporal.js';
import { findRejection } from './temporal-rejection.js';

/** One execution of a run. */
export interface ListedExecution {
  id: string;
  execution: string;
  type: string;
  pinned: boolean;
}

/** The deadline for fetching one history. It is long because a flow's history may reach 40 MiB. */
const FETCH_MS = 120_000;

/**
 * Lists the executions that match `filter` and either have one of these workflow types, or are another flow on the task
 * queue. No payload is decoded, because another application's payloads may need a different codec.
 */
export async function* listExecutions(
  temporal: TemporalLink,
  types: readonly string[],
  filter = 'ExecutionStatus = "Running"',
): AsyncIterable<ListedExecution> {
  let nextPageToken: Uint8Array | undefined;
  do {
    const page = await temporal.request(({ workflowService }, { namespace, taskQueue }) => {
      const named = types.map((type) => JSON.stringify(type)).join(', ');
      const query = `(${filter}) AND (WorkflowType IN (${named}) OR TaskQueue = ${JSON.stringify(taskQueue)})`;
      return workflowService.listWorkflowExecutions({ namespace, query, nextPageToken }).catch((error) => {
        const rejection = findRejection(error);
        if (!rejection) throw error;
        throw new PerdureError('invalid_input', `Temporal refused the query: ${rejection.reason}.`);
      });
    });
    for (const { execution, type, memo, searchAttributes } of page.executions) {
      const name = type?.name ?? '';
      if (!types.includes(name) && !memo?.fields?.perdure) continue;
      const behavior = searchAttributes?.indexedFields?.TemporalWorkflowVersioningBehavior?.data;
      const pinned = Buffer.from(behavior ?? []).toString() === '"Pinned"';
      yield { id: execution?.workflowId ?? '', execution: execution?.runId ?? '', type: name, pinned };
    }
    nextPageToken = page.nextPageToken;
  } while (nextPageToken?.length);
}

/** Resolves with undefined if Temporal has deleted the execution since it was listed. */
export function fetchHistory(
  temporal: TemporalLink,
  { id, execution }: ListedExecution,
): Promise<History | undefined> {
  return temporal.request(
    ({ workflow }) =>
      workflow
        .getHandle(id, execution)
        .fetchHistory()
        .catch((error) => (findRejection(error)?.kind === 'missing' ? undefined : Promise.reject(error))),
    FETCH_MS,
  );
}

import type { History } from '@temporalio/common/proto-utils';
import { PerdureError } from '../agent/types/errors.js';
import { refusalIn } from './refusals.js';
import type { TemporalLink } from './temporal.js';

/** One execution of a run. */
export interface Listed {
  id: string;
  execution: string;
  type: string;
  pinned: boolean;
}

/** A flow's history may take 40 MiB. */
const FETCH_MS = 120_000;

/**
 * The executions that match `filter`: the namespace's of these workflow types, and those of any other flow on the
 * task queue. No payload is decoded, since a neighbour's may need a codec.
 */
export async function* listExecutions(
  temporal: TemporalLink,
  types: readonly string[],
  filter = 'ExecutionStatus = "Running"',
): AsyncIterable<Listed> {
  let nextPageToken: Uint8Array | undefined;
  do {
    const page = await temporal.request(({ workflowService }, { namespace, taskQueue }) => {
      const named = types.map((type) => JSON.stringify(type)).join(', ');
      const query = `(${filter}) AND (WorkflowType IN (${named}) OR TaskQueue = ${JSON.stringify(taskQueue)})`;
      return workflowService.listWorkflowExecutions({ namespace, query, nextPageToken }).catch((error) => {
        const refusal = refusalIn(error);
        if (!refusal) throw error;
        throw new PerdureError('invalid_input', `Temporal refused the query: ${refusal.reason}.`);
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

/** Resolves with nothing when Temporal has dropped the execution since it was listed. */
export function fetchHistory(
  temporal: TemporalLink,
  { id, execution }: Listed,
): Promise<History | undefined> {
  return temporal.request(
    ({ workflow }) =>
      workflow
        .getHandle(id, execution)
        .fetchHistory()
        .catch((error) => (refusalIn(error)?.kind === 'missing' ? undefined : Promise.reject(error))),
    FETCH_MS,
  );
}

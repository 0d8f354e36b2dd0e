/** Reads from Temporal's history why a workflow task is failing. */
import type { Client } from '@temporalio/client';

export interface TaskFailure {
  worker: string;
  nondeterministic: boolean;
  message: string;
}

/** The value of `WORKFLOW_TASK_FAILED_CAUSE_NON_DETERMINISTIC_ERROR` in Temporal's API. */
const NONDETERMINISTIC_CAUSE = 24;
const EVENTS_SEARCHED = 100;

/**
 * Returns the failure of a workflow's latest task, if that task failed. When a task fails repeatedly, history
 * records only the first failure.
 */
export async function latestTaskFailure(
  { workflowService, options }: Client,
  execution: { workflowId: string; runId?: string },
): Promise<TaskFailure | undefined> {
  const { history } = await workflowService.getWorkflowExecutionHistoryReverse({
    namespace: options.namespace,
    execution,
    maximumPageSize: EVENTS_SEARCHED,
  });
  const failed = history?.events?.find(
    (event) => event.workflowTaskFailedEventAttributes || event.workflowTaskCompletedEventAttributes,
  )?.workflowTaskFailedEventAttributes;
  if (!failed) return undefined;
  const { payloadCodecs, payloadConverter } = options.loadedDataConverter;
  let encoded = failed.failure?.encodedAttributes ? [failed.failure.encodedAttributes] : [];
  for (const codec of payloadCodecs.toReversed()) encoded = await codec.decode(encoded).catch(() => []);
  const { message } = encoded[0]
    ? payloadConverter.fromPayload<{ message?: string }>(encoded[0])
    : { ...failed.failure };
  return {
    worker: failed.identity ?? '',
    nondeterministic: failed.cause === NONDETERMINISTIC_CAUSE,
    message: message ?? '',
  };
}

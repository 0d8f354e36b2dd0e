/** What Temporal's history says of a workflow task that is failing. */
import type { Client } from '@temporalio/client';

export interface TaskFailure {
  worker: string;
  nondeterministic: boolean;
  message: string;
}

/** By the number in Temporal's enumeration. */
const NONDETERMINISTIC = 24;
const EVENTS_SEARCHED = 100;

/** The failure of a workflow's latest task. When one fails again and again, history has only the first time. */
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
  let hidden = failed.failure?.encodedAttributes ? [failed.failure.encodedAttributes] : [];
  for (const codec of payloadCodecs.toReversed()) hidden = await codec.decode(hidden).catch(() => []);
  const { message } = hidden[0]
    ? payloadConverter.fromPayload<{ message?: string }>(hidden[0])
    : { ...failed.failure };
  return {
    worker: failed.identity ?? '',
    nondeterministic: failed.cause === NONDETERMINISTIC,
    message: message ?? '',
  };
}

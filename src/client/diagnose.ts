/** Explains why a run makes no progress in Temporal. */

import type { Client } from '@temporalio/client';
import { clip } from '../agent/types/text.js';
import { latestTaskFailure } from '../temporal/task-failures.js';
import type { TemporalLink } from './temporal.js';
import type { RunSummary } from './types.js';

type Described = Awaited<ReturnType<Client['workflowService']['describeWorkflowExecution']>>;
type Version = { deploymentName?: string | null; buildId?: string | null } | null | undefined;

const QUICK_CHECK_MS = 1500;
/** A task that has been queued for less than this is not considered stuck. */
const STALE_SECONDS = 3;
/** Values of Temporal's enumerations: a task state, a versioning behaviour and a task queue type. */
const [SCHEDULED, PINNED, WORKFLOW_TASKS] = [1, 1, 1];

/** Resolves with undefined when the run is progressing or waiting normally, and when Temporal cannot be asked. */
export function whyStalled(
  temporal: TemporalLink,
  { id: workflowId, state }: Pick<RunSummary, 'id' | 'state'>,
): Promise<string | undefined> {
  return temporal
    .request(async (client, { namespace }) => {
      const service = client.workflowService;
      const described = await service.describeWorkflowExecution({ namespace, execution: { workflowId } });
      const { pendingWorkflowTask: task, pendingActivities } = described;
      const failure = (task?.attempt ?? 0) > 1 && (await latestTaskFailure(client, { workflowId }));
      if (failure) {
        return failure.nondeterministic
          ? "Its history does not replay under the workers' code. Bring back the code that it began with."
          : `Worker ${failure.worker} failed its workflow task: ${clip(failure.message, 300)}`;
      }
      const age = Date.now() / 1000 - Number(task?.scheduledTime?.seconds);
      if (task?.state === SCHEDULED && age > STALE_SECONDS) return whyUnserved(client, described);
      const awaitsWorker = pendingActivities.some(
        ({ activityType }) => activityType?.name === 'perdure.awaitWorker',
      );
      // A run that is working and has no activity may be pausing during an outage of its provider.
      if (!awaitsWorker && (state !== 'running' || pendingActivities.length > 0)) return undefined;
      return (await client.workflow.getHandle(workflowId).query<{ blocked?: string }>('status')).blocked;
    }, QUICK_CHECK_MS)
    .catch(() => undefined);
}

async function whyUnserved(
  { workflowService, options }: Client,
  { workflowExecutionInfo: info }: Described,
): Promise<string> {
  const name = info?.taskQueue;
  const versioning = info?.versioningInfo;
  const pin = versioning?.versioningOverride
    ? versioning.versioningOverride.pinned?.version
    : versioning?.behavior === PINNED && versioning.deploymentVersion;
  if (pin)
    return `It is pinned to ${describeVersion(pin)}, and no worker of that version has taken its task.`;
  const { pollers, versioningInfo } = await workflowService.describeTaskQueue({
    namespace: options.namespace,
    taskQueue: { name },
    taskQueueType: WORKFLOW_TASKS,
  });
  const current = versioningInfo?.currentDeploymentVersion;
  if (current?.buildId) return `No worker of the current ${describeVersion(current)} has taken its task.`;
  const versions = pollers.map(({ deploymentOptions }) => deploymentOptions);
  return versions.length && versions.every((version) => version?.deploymentName)
    ? `Workers of ${describeVersion(versions[0])} are up, and get no runs until "perdure deploy promote".`
    : `No worker has taken its task from the queue "${name}".`;
}

function describeVersion(version: Version): string {
  return `version ${version?.buildId} of ${version?.deploymentName}`;
}

/** Why Temporal is not moving a run on. */
import type { Client } from '@temporalio/client';
import { clip } from '../agent/types/text.js';
import { latestTaskFailure } from '../temporal/task-failures.js';
import type { TemporalLink } from './temporal.js';

type Described = Awaited<ReturnType<Client['workflowService']['describeWorkflowExecution']>>;
type Version = { deploymentName?: string | null; buildId?: string | null } | null | undefined;

const GLANCE_MS = 1500;
/** A task that has been in its queue for less may just be passing through. */
const STALE_SECONDS = 3;
/** By the numbers of Temporal's enumerations. */
const [SCHEDULED, PINNED, WORKFLOW_TASKS] = [1, 1, 1];

/** Resolves with nothing when the run is going on or waiting as it should, or when Temporal cannot say. */
export function whyStalled(temporal: TemporalLink, workflowId: string): Promise<string | undefined> {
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
      if (!pendingActivities.some(({ activityType }) => activityType?.name === 'perdure.awaitWorker'))
        return undefined;
      return (await client.workflow.getHandle(workflowId).query<{ blocked?: string }>('status')).blocked;
    }, GLANCE_MS)
    .catch(() => undefined);
}

async function whyUnserved(
  { workflowService, options }: Client,
  { workflowExecutionInfo: info }: Described,
): Promise<string> {
  const name = info?.taskQueue;
  const own = info?.versioningInfo;
  const pin = own?.versioningOverride
    ? own.versioningOverride.pinned?.version
    : own?.behavior === PINNED && own.deploymentVersion;
  if (pin) return `It is pinned to ${named(pin)}, and no worker of that version has taken its task.`;
  const { pollers, versioningInfo } = await workflowService.describeTaskQueue({
    namespace: options.namespace,
    taskQueue: { name },
    taskQueueType: WORKFLOW_TASKS,
  });
  const current = versioningInfo?.currentDeploymentVersion;
  if (current?.buildId) return `No worker of the current ${named(current)} has taken its task.`;
  const versions = pollers.map(({ deploymentOptions }) => deploymentOptions);
  return versions.length && versions.every((version) => version?.deploymentName)
    ? `Workers of ${named(versions[0])} are up, and get no runs until "perdure deploy promote".`
    : `No worker has taken its task from the queue "${name}".`;
}

function named(version: Version): string {
  return `version ${version?.buildId} of ${version?.deploymentName}`;
}

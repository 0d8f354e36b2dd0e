/** Reads and changes Temporal's worker deployments, which decide which version of the workers gets runs. */
import type { Client } from '@temporalio/client';
import { PerdureError } from '../agent/types/errors.js';
import type { TemporalLink } from './temporal.js';
import { findRejection } from './temporal-rejection.js';

type Service = Client['workflowService'];
type Time = { seconds?: unknown; nanos?: number | null } | null | undefined;

export interface DeploymentState {
  name: string;
  current?: string;
  ramping?: { buildId: string; percent: number };
  /** The version that was current before this one. */
  previous?: string;
  /** Newest first. */
  versions: { buildId: string; status: string; createdAt: string }[];
}

/** Indexed by the values of Temporal's enumeration of version statuses. */
const STATUSES = ['inactive', 'inactive', 'current', 'ramping', 'draining', 'drained'];
/** The deadline for a request. Temporal answers a change only once the change has reached the task queues. */
const CHANGE_MS = 60_000;
/** A worker polls at least once a minute, so a worker that has been silent for this long is gone. */
const LONGEST_POLL_MS = 90_000;

const millis = (time: Time) => Number(time?.seconds ?? 0) * 1000 + (time?.nanos ?? 0) / 1e6;
const invalid = (message: string) => new PerdureError('invalid_input', message);

export class Deployments {
  readonly #temporal: TemporalLink;

  constructor(temporal: TemporalLink) {
    this.#temporal = temporal;
  }

  async names(): Promise<string[]> {
    const names: string[] = [];
    let nextPageToken: Uint8Array | undefined;
    do {
      const page = await this.#request((service, namespace) =>
        service.listWorkerDeployments({ namespace, nextPageToken }),
      );
      names.push(...page.workerDeployments.flatMap(({ name }) => name ?? []));
      nextPageToken = page.nextPageToken;
    } while (nextPageToken?.length);
    return names.sort();
  }

  async describe(name: string): Promise<DeploymentState> {
    return (await this.#read(name)).state;
  }

  /** Makes the version current. Temporal ends a ramp to this version, but a ramp to another version continues. */
  async promote(name: string, buildId: string, force: boolean): Promise<void> {
    const { state, conflictToken } = await this.#read(name);
    if (state.current !== buildId) await this.#setCurrent(state, buildId, conflictToken, force);
  }

  async ramp(name: string, buildId: string, percentage: number, force: boolean): Promise<void> {
    const { state, conflictToken } = await this.#read(name);
    if (state.current === buildId)
      throw invalid(`Version ${buildId} is current, so there is nothing to ramp to.`);
    await this.#checkReady(state, buildId, force || percentage === 0);
    const change = {
      deploymentName: name,
      buildId,
      percentage,
      conflictToken,
      ignoreMissingTaskQueues: force,
    };
    await this.#request((service, namespace) =>
      service.setWorkerDeploymentRampingVersion({ namespace, ...change }),
    );
  }

  /** Ends the ramp if there is one. Otherwise it makes the previous version current again. */
  async rollBack(name: string, force: boolean): Promise<void> {
    const { state, conflictToken } = await this.#read(name);
    if (state.ramping) {
      const change = { deploymentName: name, buildId: '', percentage: 0, conflictToken };
      await this.#request((service, namespace) =>
        service.setWorkerDeploymentRampingVersion({ namespace, ...change }),
      );
    } else if (state.previous) {
      await this.#setCurrent(state, state.previous, conflictToken, force);
    } else {
      throw invalid(`Deployment "${name}" has no ramp, and no earlier version to go back to.`);
    }
  }

  /** With `conflictToken`, Temporal rejects the change if someone else has made a change since `state` was read. */
  async #setCurrent(state: DeploymentState, buildId: string, conflictToken: Uint8Array, force: boolean) {
    await this.#checkReady(state, buildId, force);
    const change = { deploymentName: state.name, buildId, conflictToken, ignoreMissingTaskQueues: force };
    await this.#request((service, namespace) =>
      service.setWorkerDeploymentCurrentVersion({ namespace, ...change }),
    );
  }

  /** Checks that the version has a live worker. Temporal does not check this, and the version's runs would stall. */
  async #checkReady({ name, versions }: DeploymentState, buildId: string, force: boolean): Promise<void> {
    const known = versions.map((version) => version.buildId);
    if (!known.includes(buildId))
      throw invalid(
        `No worker has joined "${name}" as version ${buildId}. Its versions are ${known.join(', ')}.`,
      );
    if (force) return;
    const polled = await this.#request(async (service, namespace) => {
      const deploymentVersion = { deploymentName: name, buildId };
      const { versionTaskQueues } = await service.describeWorkerDeploymentVersion({
        namespace,
        deploymentVersion,
      });
      for (const queue of versionTaskQueues) {
        const { pollers } = await service.describeTaskQueue({
          namespace,
          taskQueue: { name: queue.name },
          taskQueueType: queue.type,
        });
        const alive = pollers.filter(
          ({ lastAccessTime }) => Date.now() - millis(lastAccessTime) < LONGEST_POLL_MS,
        );
        if (
          alive.some(({ deploymentOptions: its }) => its?.deploymentName === name && its.buildId === buildId)
        )
          return true;
      }
      return false;
    });
    if (!polled) throw invalid(`No worker of version ${buildId} is up. Start one first, or add --force.`);
  }

  async #read(name: string): Promise<{ state: DeploymentState; conflictToken: Uint8Array }> {
    const { workerDeploymentInfo: info, conflictToken } = await this.#request((service, namespace) =>
      service.describeWorkerDeployment({ namespace, deploymentName: name }).catch((error) => {
        const rejection = findRejection(error);
        if (rejection?.kind !== 'missing' || /^Namespace \S+ is not found/.test(rejection.reason))
          throw error;
        throw invalid(`Namespace "${namespace}" has no deployment "${name}". Its first worker creates it.`);
      }),
    );
    const routing = info?.routingConfig;
    const current = routing?.currentDeploymentVersion?.buildId || undefined;
    const ramping = routing?.rampingDeploymentVersion?.buildId;
    const summaries = info?.versionSummaries ?? [];
    const [previous] = summaries
      .filter(
        ({ deploymentVersion, lastCurrentTime }) =>
          millis(lastCurrentTime) > 0 && deploymentVersion?.buildId !== current,
      )
      .sort((a, b) => millis(b.lastCurrentTime) - millis(a.lastCurrentTime));
    const state: DeploymentState = {
      name,
      current,
      // Temporal stores the percentage as a 32-bit float, in which 0.1 becomes 0.10000000149.
      ramping: ramping
        ? { buildId: ramping, percent: Number(routing?.rampingVersionPercentage?.toFixed(2) ?? 0) }
        : undefined,
      previous: previous?.deploymentVersion?.buildId ?? undefined,
      versions: summaries
        .toSorted((a, b) => millis(b.createTime) - millis(a.createTime))
        .map(({ deploymentVersion, status, createTime }) => ({
          buildId: deploymentVersion?.buildId ?? '',
          status: STATUSES[status ?? 0] ?? 'inactive',
          createdAt: new Date(millis(createTime)).toISOString(),
        })),
    };
    return { state, conflictToken };
  }

  #request<T>(request: (service: Service, namespace: string) => Promise<T>): Promise<T> {
    return this.#temporal.request(
      ({ workflowService }, { namespace }) =>
        request(workflowService, namespace).catch((error) => {
          const rejection = findRejection(error);
          if (!rejection) throw error;
          const hint = /missing active task queues/.test(rejection.reason)
            ? ' Each throttle has a task queue. If one was removed on purpose, add --force.'
            : '';
          throw invalid(`Temporal refused: ${rejection.reason}.${hint}`);
        }),
      CHANGE_MS,
    );
  }
}

import { type DeploymentState, Deployments } from '../../client/deployments.js';
import { toSecond } from '../display/layout.js';
import { safeLine } from '../display/sanitize.js';
import { print, printJson, say } from '../display/streams.js';
import { tableOf } from '../display/table.js';
import type { DataFlags } from '../flags/common.js';
import { invalid } from '../input/arguments.js';
import { withTemporal } from '../temporal-link.js';

interface DeployFlags extends DataFlags {
  deployment?: string;
  force?: boolean;
}

const nameIn = (flags: DeployFlags) => flags.deployment ?? (process.env.PERDURE_DEPLOYMENT || undefined);

export async function list(flags: DeployFlags): Promise<void> {
  const states = await withTemporal(flags, async (temporal) => {
    const deployments = new Deployments(temporal);
    const named = nameIn(flags);
    const found: DeploymentState[] = [];
    for (const name of named ? [named] : await deployments.names())
      found.push(await deployments.describe(name));
    return found;
  });
  const rows = states.flatMap(({ name, ramping, versions }) =>
    versions.map((version) => ({ ...version, name, ramping })),
  );
  const table = tableOf(rows, {
    DEPLOYMENT: ({ name }) => name,
    VERSION: ({ buildId }) => buildId,
    STATUS: ({ buildId, status, ramping }) =>
      ramping?.buildId === buildId ? `ramping ${ramping.percent}%` : status,
    CREATED: ({ createdAt }) => toSecond(createdAt),
  });
  if (flags.json) await printJson(states);
  else if (rows.length) await print(table);
  else say('No versions. Start a worker with --deployment and --build-id.');
}

export function promote(buildId: string, flags: DeployFlags): Promise<void> {
  return change(flags, (deployments, name, force) => deployments.promote(name, buildId, force));
}

export function ramp(buildId: string, percent: number, flags: DeployFlags): Promise<void> {
  return change(flags, (deployments, name, force) => deployments.ramp(name, buildId, percent, force));
}

export function rollback(flags: DeployFlags): Promise<void> {
  return change(flags, (deployments, name, force) => deployments.rollBack(name, force));
}

async function change(
  flags: DeployFlags,
  make: (deployments: Deployments, name: string, force: boolean) => Promise<void>,
): Promise<void> {
  // A namespace's only deployment is not assumed, since it may be another team's.
  const name = nameIn(flags);
  if (!name) throw invalid('Name the deployment, with --deployment or PERDURE_DEPLOYMENT.');
  const state = await withTemporal(flags, async (temporal) => {
    const deployments = new Deployments(temporal);
    await make(deployments, name, flags.force ?? false);
    return deployments.describe(name);
  });
  const { current, ramping } = state;
  const share = ramping ? `, and ${ramping.buildId} gets ${ramping.percent}% of the runs` : '';
  if (flags.json) await printJson(state);
  else await print(safeLine(`${name}: ${current ?? 'no version'} is current${share}.`));
}

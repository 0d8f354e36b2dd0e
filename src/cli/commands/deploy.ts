import { type Command, InvalidArgumentError } from 'commander';
import type { DeploymentState, Deployments } from '../../client/deployments.js';
import { withTemporalOnly } from '../connection.js';
import { formatTime } from '../display/format.js';
import { safeLine } from '../display/sanitize.js';
import { print, printJson, printNotice } from '../display/streams.js';
import { formatTable } from '../display/table.js';
import {
  addCommandGroup,
  addCommonFlagsToSubcommands,
  type CommonFlags,
  DEPLOYMENT_FLAG,
} from '../flags/common.js';
import { nonEmpty } from '../flags/parsers.js';
import { invalidInput } from '../input/arguments.js';

interface DeployFlags extends CommonFlags {
  deployment?: string;
  force?: boolean;
}

const deploymentName = (flags: DeployFlags) =>
  flags.deployment ?? (process.env.PERDURE_DEPLOYMENT || undefined);

export function register(program: Command): void {
  const deploy = addCommandGroup(program, 'deploy', 'choose which version of the workers gets the runs');
  const addChangeCommand = (name: string, description: string) =>
    deploy
      .command(name)
      .description(description)
      .option(...DEPLOYMENT_FLAG)
      .option('--force', 'even if the version has no worker up, or lacks a task queue that is in use');

  deploy
    .command('list')
    .description('list the versions, newest first')
    .option(...DEPLOYMENT_FLAG)
    .action(listVersions);
  addChangeCommand('promote', 'make a version current')
    .argument('<build-id>', 'the version', nonEmpty)
    .action(promote);
  addChangeCommand('ramp', 'give a version a share of the runs')
    .argument('<build-id>', 'the version', nonEmpty)
    .argument('<percent>', 'its share, from 0 to 100', parsePercent)
    .action(ramp);
  addChangeCommand('rollback', 'end the ramp, or else make the previous version current').action(rollback);
  addCommonFlagsToSubcommands(deploy);
}

async function listVersions(flags: DeployFlags): Promise<void> {
  const states = await withDeployments(flags, async (deployments) => {
    const named = deploymentName(flags);
    const found: DeploymentState[] = [];
    for (const name of named ? [named] : await deployments.names())
      found.push(await deployments.describe(name));
    return found;
  });
  const rows = states.flatMap(({ name, ramping, versions }) =>
    versions.map((version) => ({ ...version, name, ramping })),
  );
  const table = formatTable(rows, {
    DEPLOYMENT: ({ name }) => name,
    VERSION: ({ buildId }) => buildId,
    STATUS: ({ buildId, status, ramping }) =>
      ramping?.buildId === buildId ? `ramping ${ramping.percent}%` : status,
    CREATED: ({ createdAt }) => formatTime(createdAt),
  });
  if (flags.json) await printJson(states);
  else if (rows.length) await print(table);
  else printNotice('No versions. Start a worker with --deployment and --build-id.');
}

function promote(buildId: string, flags: DeployFlags): Promise<void> {
  return changeDeployment(flags, (deployments, name, force) => deployments.promote(name, buildId, force));
}

function ramp(buildId: string, percent: number, flags: DeployFlags): Promise<void> {
  return changeDeployment(flags, (deployments, name, force) =>
    deployments.ramp(name, buildId, percent, force),
  );
}

function rollback(flags: DeployFlags): Promise<void> {
  return changeDeployment(flags, (deployments, name, force) => deployments.rollBack(name, force));
}

async function changeDeployment(
  flags: DeployFlags,
  apply: (deployments: Deployments, name: string, force: boolean) => Promise<void>,
): Promise<void> {
  // The name is required even if the namespace has only one deployment, because that may be another team's.
  const name = deploymentName(flags);
  if (!name) throw invalidInput('Name the deployment, with --deployment or PERDURE_DEPLOYMENT.');
  const state = await withDeployments(flags, async (deployments) => {
    await apply(deployments, name, flags.force ?? false);
    return deployments.describe(name);
  });
  const { current, ramping } = state;
  const share = ramping ? `, and ${ramping.buildId} gets ${ramping.percent}% of the runs` : '';
  if (flags.json) await printJson(state);
  else await print(safeLine(`${name}: ${current ?? 'no version'} is current${share}.`));
}

async function withDeployments<T>(
  flags: DeployFlags,
  use: (deployments: Deployments) => Promise<T>,
): Promise<T> {
  const { Deployments } = await import('../../client/deployments.js');
  return withTemporalOnly(flags, (temporal) => use(new Deployments(temporal)));
}

function parsePercent(value: string): number {
  const percent = Number(/^(\d+(\.\d\d?)?)%?$/.exec(value)?.[1]);
  if (percent <= 100) return percent;
  throw new InvalidArgumentError('It must be a number from 0 to 100, with at most two decimals.');
}

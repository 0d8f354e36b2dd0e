import { type Command, Option } from 'commander';
import type { Deployment } from '../../worker.js';
import { resolveTarget } from '../connection.js';
import { AGENTS_FILE_ARGUMENT, addConnectionFlags, DEPLOYMENT_FLAG } from '../flags/common.js';
import { nonEmpty, parseDurationFlag } from '../flags/parsers.js';
import { addWorkerFlags, type WorkerFlags } from '../flags/worker.js';
import { stopOnSignals } from '../process/signals.js';

interface WorkerCommandFlags extends WorkerFlags {
  deployment?: string;
  buildId?: string;
  behavior?: Deployment['behavior'];
}

export function register(program: Command): void {
  const command = program
    .command('worker')
    .description('serve the agents that a file exports')
    .argument(...AGENTS_FILE_ARGUMENT)
    .action(worker);
  const behaviorHelp =
    'whether runs move to the current version (PERDURE_DEPLOYMENT_BEHAVIOR, or auto-upgrade)';
  addWorkerFlags(command, 'warn')
    .option('--retention <duration>', 'delete runs this long after their end', parseDurationFlag)
    .optionsGroup('Version:')
    .option(...DEPLOYMENT_FLAG)
    .option('--build-id <id>', 'the version of this code (PERDURE_BUILD_ID)', nonEmpty)
    .addOption(new Option('--behavior <behavior>', behaviorHelp).choices(['auto-upgrade', 'pinned']));
  addConnectionFlags(command);
}

async function worker(file: string, flags: WorkerCommandFlags): Promise<void> {
  const { resolveDeployment } = await import('../../worker/deployment.js');
  const { serveUntilInterrupted } = await import('../hosting/worker.js');
  const { loadAgents } = await import('../loader/load-agents.js');
  const version = resolveDeployment({
    name: flags.deployment,
    buildId: flags.buildId,
    behavior: flags.behavior,
  });
  const agents = await loadAgents(file, flags);
  const target = await resolveTarget(flags);
  await serveUntilInterrupted({
    agents,
    target,
    flags: { ...flags, version },
    stop: stopOnSignals(),
    role: 'member',
  });
}

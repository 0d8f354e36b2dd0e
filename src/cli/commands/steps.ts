import type { Command } from 'commander';
import type { Metadata } from '../../agent/define/run-settings.js';
import { withDirectClient } from '../connection.js';
import { formatStepTable } from '../display/steps.js';
import { printPage } from '../display/table.js';
import { addConnectionFlags, type CommonFlags, JSON_FLAG, MAX_STEP } from '../flags/common.js';
import { integerBetween, parseMetadataFlag } from '../flags/parsers.js';

interface StepsFlags extends CommonFlags {
  limit: number;
  after?: number;
  metadata?: Metadata;
}

export function register(program: Command): void {
  const command = program
    .command('steps')
    .description("list a run's steps and calls, to fork from")
    .argument('<run>', "the run's id")
    .option('--limit <n>', 'how many to list', integerBetween(1, 1000), 50)
    .option('--after <step>', 'the last step of the page before', integerBetween(0, MAX_STEP))
    .option('--metadata <name=value>', 'only steps with this label (repeatable)', parseMetadataFlag)
    .option(...JSON_FLAG)
    .action(listSteps);
  addConnectionFlags(command);
}

async function listSteps(id: string, flags: StepsFlags): Promise<void> {
  const { limit, after, metadata } = flags;
  const page = await withDirectClient(flags, (client) => client.run(id).steps({ limit, after, metadata }));
  await printPage(page, flags, { format: formatStepTable, empty: 'No steps.', cursor: ({ step }) => step });
}

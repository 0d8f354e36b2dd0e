import { writeFile } from 'node:fs/promises';
import type { Command } from 'commander';
import type { Metadata } from '../../agent/define/run-settings.js';
import { messageOf } from '../../agent/types/errors.js';
import { resolveTarget } from '../connection.js';
import { pluralize } from '../display/format.js';
import { safeJson } from '../display/sanitize.js';
import { printNotice } from '../display/streams.js';
import type { ConnectionFlags } from '../flags/common.js';
import { integerBetween, parseMetadataFlag } from '../flags/parsers.js';
import { invalidInput } from '../input/arguments.js';

interface DatasetFlags extends ConnectionFlags {
  metadata?: Metadata;
  limit?: number;
  force?: boolean;
}

export function register(program: Command): void {
  program
    .command('dataset')
    .description("write a dataset from an agent's completed runs")
    .argument('<agent>', 'the name of an agent or a flow')
    .argument('<file>', 'where to write it: .yaml, .json or .jsonl')
    .argument('[runs...]', 'these runs, in place of the latest')
    .option('--metadata <name=value>', 'only runs with this label (repeatable)', parseMetadataFlag)
    .option('--limit <n>', 'how many runs (default: 50)', integerBetween(1, 10_000))
    .option('--force', 'replace a file that is there')
    .action(writeDataset);
}

async function writeDataset(agent: string, file: string, ids: string[], flags: DatasetFlags): Promise<void> {
  const { stringify } = await import('yaml');
  const { requireFormat } = await import('../../evals/dataset-file.js');
  const { casesFromRuns } = await import('../../evals/from-runs.js');
  const format = requireFormat(file);
  const { metadata, limit, force } = flags;
  const { options: connection } = await resolveTarget(flags);
  const cases = await casesFromRuns({
    agent,
    runs: ids.length ? ids : undefined,
    metadata,
    limit,
    connection,
  });
  if (cases.length === 0) throw invalidInput(`The store has no such completed run of "${agent}".`);

  const evaluators = ['equals'];
  const serializers = {
    yaml: () => stringify({ agent, evaluators, cases }, { aliasDuplicateObjects: false }),
    json: () => `${safeJson({ agent, evaluators, cases }, 2)}\n`,
    jsonl: () => cases.map((each) => `${safeJson({ ...each, evaluators })}\n`).join(''),
  };
  await writeFile(file, serializers[format](), { flag: force ? 'w' : 'wx' }).catch(
    (error: NodeJS.ErrnoException) => {
      throw invalidInput(
        error.code === 'EEXIST'
          ? `${file} exists. Add --force to replace it.`
          : `${file} cannot be written: ${messageOf(error)}`,
      );
    },
  );
  printNotice(
    `Wrote ${pluralize(cases.length, 'case')} to ${file}. It holds what users sent, so read it before you commit it.`,
  );
}

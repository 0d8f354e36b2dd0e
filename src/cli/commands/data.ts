import { randomBytes } from 'node:crypto';
import { createReadStream } from 'node:fs';
import type { Command } from 'commander';
import { messageOf } from '../../agent/types/errors.js';
import type { Duration } from '../../agent/types/policies.js';
import type { Data } from '../../client.js';
import { withClient, withDirectClient, withRunningTemporal } from '../connection.js';
import { pluralize } from '../display/format.js';
import { safeLine } from '../display/sanitize.js';
import { print, printJson, printNotice } from '../display/streams.js';
import { addCommandGroup, addConnectionFlags, type CommonFlags, JSON_FLAG } from '../flags/common.js';
import { parseDurationFlag } from '../flags/parsers.js';
import { invalidInput } from '../input/arguments.js';

type DeleteFlags = CommonFlags & { artifacts?: boolean; histories?: boolean };

export function register(program: Command): void {
  const data = addCommandGroup(program, 'data', 'delete, export, import, encrypt and reconcile runs');
  const addJsonCommand = (name: string, description: string) =>
    data
      .command(name)
      .description(description)
      .option(...JSON_FLAG);
  const addDeleteCommand = (name: string, description: string) =>
    addJsonCommand(name, description)
      .option('--artifacts', 'also delete the artifacts that they saved')
      .option('--histories', 'also delete their histories in Temporal');

  addDeleteCommand('delete', "delete runs that have ended, with their sub-agents' runs")
    .argument('<run...>', "the runs' ids")
    .action(deleteRuns);
  addDeleteCommand('prune', 'delete the runs that ended long ago, and collect')
    .requiredOption('--older-than <duration>', 'how long ago, such as 30d', parseDurationFlag)
    .option('--dry-run', 'count them, and delete nothing')
    .action(prune);
  addJsonCommand('collect', 'delete the content that nothing refers to')
    .option('--vacuum', 'then rewrite a SQLite file, while writers wait')
    .action(collect);
  data
    .command('export')
    .description('write runs that have ended to standard output, unencrypted')
    .argument('<run...>', "the runs' ids")
    .action(exportRuns);
  addJsonCommand('import', 'add the runs of an export')
    .argument('<file>', 'the export, or - to read it from standard input')
    .action(importRuns);
  addJsonCommand('rotate', 'encrypt the whole store with the first key').action(rotate);
  addJsonCommand('reconcile', 'compare a store that was restored from a backup with Temporal').action(
    reconcile,
  );
  for (const command of data.commands) addConnectionFlags(command);

  // `key` connects to nothing, so it is added after the connection flags.
  data.command('key').description('print a new encryption key').action(printNewKey);
}

async function printNewKey(): Promise<void> {
  await print(randomBytes(32).toString('base64'));
}

async function deleteRuns(ids: string[], flags: DeleteFlags): Promise<void> {
  const { artifacts, histories, json } = flags;
  const deleted: string[] = [];
  await withData(flags, async (data) => {
    for (const id of new Set(ids)) {
      const tree = await data.delete(id, { artifacts, histories });
      deleted.push(...tree);
      const descendants = tree.length > 1 ? `, and ${pluralize(tree.length - 1, 'run')} below it` : '';
      if (!json) await print(safeLine(`Deleted run "${id}"${descendants}.`));
    }
  });
  if (json) await printJson({ deleted });
  else printNotice('Content stays in the database until "perdure data collect" or a prune.');
}

async function prune(flags: DeleteFlags & { olderThan: Duration; dryRun?: boolean }): Promise<void> {
  const { olderThan, dryRun, artifacts, histories } = flags;
  const done = await withData(flags, (data) => data.prune({ olderThan, dryRun, artifacts, histories }));
  const runs = pluralize(done.runs, 'run');
  await printResult(
    flags,
    done,
    dryRun ? `Would delete ${runs}.` : `Deleted ${runs}. ${describeCollected(done)}`,
  );
}

async function collect(flags: CommonFlags & { vacuum?: boolean }): Promise<void> {
  const done = await withData(flags, (data) => data.collect({ vacuum: flags.vacuum }));
  await printResult(flags, done, describeCollected(done));
}

async function exportRuns(ids: string[], flags: CommonFlags): Promise<void> {
  if (process.stdout.isTTY)
    throw invalidInput('An export is not for a terminal. Send it to a file with "> runs.jsonl".');
  await withData(flags, async (data) => {
    for await (const line of data.export(ids))
      if (!(await print(line))) throw invalidInput('The export is incomplete, because its reader has gone.');
  });
}

async function importRuns(file: string, flags: CommonFlags): Promise<void> {
  const done = await withData(flags, (data) => data.import(readExport(file)));
  const skipped = done.skipped.length ? ` The store had ${done.skipped.length} already.` : '';
  await printResult(flags, done, `Imported ${pluralize(done.imported.length, 'run')}.${skipped}`);
}

async function rotate(flags: CommonFlags): Promise<void> {
  const done = await withData(flags, (data) => data.rotate());
  await printResult(
    flags,
    done,
    `Encrypted ${pluralize(done.values, 'value')}. The whole store has key ${done.key}.`,
  );
  if (!flags.json)
    printNotice(
      'Keep each older key until the runs that began under it have ended, and schedules are set again.',
    );
}

const RECONCILED = {
  completed: 'has completed since the backup, and now shows its result',
  failed: 'is ahead of the backup, and fails with store_restored',
  cancelled:
    'was cancelled or terminated since the backup, and may have made calls that the store does not show',
  missing: 'is in Temporal, and not in the store',
  unanswered: 'was not compared, because no worker answered',
} as const;

async function reconcile(flags: CommonFlags): Promise<void> {
  const found = await withRunningTemporal(flags, (target) =>
    withClient(target, ({ data }) => data.reconcile()),
  );
  const lines = Object.entries(RECONCILED).flatMap(([name, what]) =>
    found[name as keyof typeof RECONCILED].map((id) => safeLine(`Run "${id}" ${what}.`)),
  );
  await printResult(flags, found, lines.join('\n') || 'The store agrees with Temporal.');
  if (found.unanswered.length)
    throw invalidInput('Some runs were not compared. Start a worker, and reconcile again.');
}

async function* readExport(file: string): AsyncGenerator<Uint8Array> {
  try {
    yield* file === '-' ? process.stdin : createReadStream(file);
  } catch (error) {
    throw invalidInput(`${file} cannot be read: ${messageOf(error)}`);
  }
}

/** Only `--histories` needs Temporal to be running. */
async function withData<T>(flags: DeleteFlags, use: (data: Data) => Promise<T>): Promise<T> {
  if (flags.histories)
    return withRunningTemporal(flags, (target) => withClient(target, ({ data }) => use(data)));
  return withDirectClient(flags, ({ data }) => use(data));
}

function printResult({ json }: CommonFlags, result: object, sentence: string): Promise<boolean> {
  return json ? printJson(result) : print(sentence);
}

function describeCollected({ items, bytes }: { items: number; bytes: number }): string {
  return `Collected ${pluralize(items, 'item')} of content, ${pluralize(bytes, 'byte')} in all.`;
}

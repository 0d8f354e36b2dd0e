import { randomBytes } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { messageOf } from '../../agent/types/errors.js';
import type { Duration } from '../../agent/types/policies.js';
import type { Data } from '../../client.js';
import { directLink, withClient, withSignalLink } from '../connection.js';
import { safeLine } from '../display/sanitize.js';
import { print, printJson, say } from '../display/streams.js';
import type { DataFlags } from '../flags/common.js';
import { invalid } from '../input/arguments.js';

type DeleteFlags = DataFlags & { artifacts?: boolean; histories?: boolean };

export async function key(): Promise<void> {
  await print(randomBytes(32).toString('base64'));
}

export async function remove(ids: string[], flags: DeleteFlags): Promise<void> {
  const { artifacts, histories, json } = flags;
  const deleted: string[] = [];
  await withData(flags, async (data) => {
    for (const id of new Set(ids)) {
      const tree = await data.delete(id, { artifacts, histories });
      deleted.push(...tree);
      const below = tree.length > 1 ? `, and ${counted(tree.length - 1, 'run')} below it` : '';
      if (!json) await print(safeLine(`Deleted run "${id}"${below}.`));
    }
  });
  if (json) await printJson({ deleted });
  else say('Content stays in the database until "perdure data collect" or a prune.');
}

export async function prune(flags: DeleteFlags & { olderThan: Duration; dryRun?: boolean }): Promise<void> {
  const { olderThan, dryRun, artifacts, histories } = flags;
  const done = await withData(flags, (data) => data.prune({ olderThan, dryRun, artifacts, histories }));
  const runs = counted(done.runs, 'run');
  await report(flags, done, dryRun ? `Would delete ${runs}.` : `Deleted ${runs}. ${collected(done)}`);
}

export async function collect(flags: DataFlags & { vacuum?: boolean }): Promise<void> {
  const done = await withData(flags, (data) => data.collect({ vacuum: flags.vacuum }));
  await report(flags, done, collected(done));
}

export async function exportRuns(ids: string[], flags: DataFlags): Promise<void> {
  if (process.stdout.isTTY)
    throw invalid('An export is not for a terminal. Send it to a file with "> runs.jsonl".');
  await withData(flags, async (data) => {
    for await (const line of data.export(ids))
      if (!(await print(line))) throw invalid('The export is incomplete, because its reader has gone.');
  });
}

export async function importRuns(file: string, flags: DataFlags): Promise<void> {
  const done = await withData(flags, (data) => data.import(bytesOf(file)));
  const skipped = done.skipped.length ? ` The store had ${done.skipped.length} already.` : '';
  await report(flags, done, `Imported ${counted(done.imported.length, 'run')}.${skipped}`);
}

export async function rotate(flags: DataFlags): Promise<void> {
  const done = await withData(flags, (data) => data.rotate());
  await report(
    flags,
    done,
    `Encrypted ${counted(done.values, 'value')}. The whole store has key ${done.key}.`,
  );
  if (!flags.json)
    say('Keep each older key until the runs that began under it have ended, and schedules are set again.');
}

async function* bytesOf(file: string): AsyncGenerator<Uint8Array> {
  try {
    yield* file === '-' ? process.stdin : createReadStream(file);
  } catch (error) {
    throw invalid(`${file} cannot be read: ${messageOf(error)}`);
  }
}

async function withData<T>(flags: DeleteFlags, use: (data: Data) => Promise<T>): Promise<T> {
  if (flags.histories) return withSignalLink(flags, (link) => withClient(link, ({ data }) => use(data)));
  return withClient(await directLink(flags), ({ data }) => use(data));
}

function report({ json }: DataFlags, result: object, sentence: string): Promise<boolean> {
  return json ? printJson(result) : print(sentence);
}

function collected({ items, bytes }: { items: number; bytes: number }): string {
  return `Collected ${counted(items, 'item')} of content, ${counted(bytes, 'byte')} in all.`;
}

function counted(count: number, noun: string): string {
  return `${count.toLocaleString('en-US')} ${noun}${count === 1 ? '' : 's'}`;
}

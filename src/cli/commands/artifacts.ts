import { writeFile } from 'node:fs/promises';
import type { ArtifactChoice, ArtifactSummary, Artifacts } from '../../agent/types/artifacts.js';
import { directLink, withClient } from '../connection.js';
import { shellQuote } from '../display/command-line.js';
import { count, indent, toSecond } from '../display/layout.js';
import { safeJson, safeLine } from '../display/sanitize.js';
import { print, printJson, say } from '../display/streams.js';
import { describeOrigin, type Listing, printListing, tableOf } from '../display/table.js';
import type { DataFlags, PageFlags } from '../flags/common.js';
import { invalid } from '../input/arguments.js';

type ChoiceFlags = DataFlags & { run?: string };

const COLUMNS: Listing<ArtifactSummary>['columns'] = {
  ARTIFACT: ({ id }) => id,
  TYPE: ({ type }) => type,
  BYTES: ({ bytes }) => bytes,
  SAVED: ({ at }) => toSecond(at),
  BY: ({ by }) => describeOrigin(by),
};

export async function list(flags: ChoiceFlags & PageFlags & { name?: string }): Promise<void> {
  const { name, run, limit, after } = flags;
  const page = await withClient(await directLink(flags), ({ artifacts }) =>
    artifacts.list({ name, run, limit, after }),
  );
  await printListing(page, flags, { columns: COLUMNS, empty: 'No artifacts.', cursor: ({ id }) => id });
}

export async function show(id: string, flags: ChoiceFlags): Promise<void> {
  const artifact = await load(id, flags);
  if (flags.json) return void (await printJson(artifact));
  if (artifact.kind === 'json')
    return void (await print(`${heading(artifact)}\n\n${safeJson(artifact.value, 2)}`));
  await print(heading(artifact));
  say('It is a file, which "perdure artifacts save" writes to disk.');
}

export async function lineage(id: string, flags: ChoiceFlags & PageFlags): Promise<void> {
  const { limit, after } = flags;
  const found = await find(id, flags, (artifacts, name, choice) =>
    artifacts.lineage(name, { ...choice, limit, after }),
  );
  if (flags.json) return void (await printJson(found));
  const { artifact, inputs, loadedBy } = found;
  const loads = tableOf(loadedBy, { LOADED: ({ at }) => toSecond(at), BY: describeOrigin });
  await print(
    [
      heading(artifact),
      `Made from:\n${indent(inputs.length ? tableOf(inputs, COLUMNS) : 'No other artifact.')}`,
      `Loaded by:\n${indent(loadedBy.length ? loads : 'No run.')}`,
    ].join('\n\n'),
  );
  const last = loadedBy[limit - 1];
  if (last) say(`There may be more: add --after ${shellQuote(last.runId)}`);
}

/** The path is always the user's. A file's own name came from a run, and is not trusted with the disk. */
export async function save(
  id: string,
  path: string,
  flags: ChoiceFlags & { force?: boolean },
): Promise<void> {
  const artifact = await load(id, flags);
  const data =
    artifact.kind === 'file'
      ? Buffer.from(artifact.value.data, 'base64')
      : Buffer.from(`${JSON.stringify(artifact.value, null, 2)}\n`);
  await writeFile(path, data, { flag: flags.force ? 'w' : 'wx' }).catch((error: NodeJS.ErrnoException) => {
    throw invalid(
      `${path} ${error.code === 'EEXIST' ? 'exists. Add --force to replace it.' : `cannot be written: ${error.message}`}`,
    );
  });
  if (flags.json) await printJson({ id: artifact.id, path, bytes: data.length });
  else say(`Wrote ${artifact.id} to ${path} (${count(data.length, 'byte')}).`);
}

function load(id: string, flags: ChoiceFlags) {
  return find(id, flags, (artifacts, name, choice) => artifacts.load(name, choice));
}

async function find<T>(
  id: string,
  flags: ChoiceFlags,
  look: (artifacts: Artifacts, name: string, choice: ArtifactChoice) => Promise<T | undefined>,
): Promise<T> {
  const [, name = id, digits] = /^(.+)@(\d+)$/s.exec(id) ?? [];
  const { run } = flags;
  const choice = { run, version: digits === undefined ? undefined : Number(digits) };
  const found = await withClient(await directLink(flags), ({ artifacts }) => look(artifacts, name, choice));
  if (found !== undefined) return found;
  throw invalid(`There is no artifact "${id}"${run === undefined ? '' : ` from run "${run}"`}.`);
}

function heading({ id, type, bytes, at, by }: ArtifactSummary): string {
  return [`${id} · ${type} · ${count(bytes, 'byte')}`, `Saved at ${toSecond(at)} by ${describeOrigin(by)}`]
    .map(safeLine)
    .join('\n');
}

import { writeFile } from 'node:fs/promises';
import type { Command } from 'commander';
import type { ArtifactChoice, ArtifactSummary, Artifacts } from '../../agent/types/artifacts.js';
import { withDirectClient } from '../connection.js';
import { shellQuote } from '../display/command-line.js';
import { formatTime, pluralize } from '../display/format.js';
import { indent } from '../display/layout.js';
import { describeOrigin } from '../display/runs.js';
import { safeJson, safeLine } from '../display/sanitize.js';
import { print, printJson, printNotice } from '../display/streams.js';
import { type Columns, formatTable, printPage } from '../display/table.js';
import {
  addCommandGroup,
  addCommonFlagsToSubcommands,
  addPageFlags,
  type CommonFlags,
  type PageFlags,
} from '../flags/common.js';
import { nonEmpty } from '../flags/parsers.js';
import { invalidInput } from '../input/arguments.js';

type ArtifactFlags = CommonFlags & { run?: string };

const COLUMNS: Columns<ArtifactSummary> = {
  ARTIFACT: ({ id }) => id,
  TYPE: ({ type }) => type,
  BYTES: ({ bytes }) => bytes,
  SAVED: ({ at }) => formatTime(at),
  BY: ({ by }) => describeOrigin(by),
};

export function register(program: Command): void {
  const artifacts = addCommandGroup(program, 'artifacts', 'look at what runs have saved');
  const addArtifactCommand = (name: string, description: string) =>
    artifacts
      .command(name)
      .description(description)
      .argument('<artifact>', 'NAME for the latest version, or NAME@VERSION')
      .option('--run <id>', 'only a version that this run saved', nonEmpty);

  addPageFlags(artifacts.command('list', { isDefault: true }))
    .description('list versions, newest first')
    .option('--name <name>', 'only versions of this artifact', nonEmpty)
    .option('--run <id>', 'only those that this run saved', nonEmpty)
    .action(listArtifacts);
  addArtifactCommand('show', 'show an artifact').action(showArtifact);
  addPageFlags(
    addArtifactCommand('lineage', 'show what it was made from, and the runs that loaded it'),
  ).action(showLineage);
  addArtifactCommand('save', 'write its file, or its JSON, to disk')
    .argument('<path>', 'where to write it')
    .option('--force', 'replace a file that is there')
    .action(saveArtifact);
  addCommonFlagsToSubcommands(artifacts);
}

async function listArtifacts(flags: ArtifactFlags & PageFlags & { name?: string }): Promise<void> {
  const { name, run, limit, after } = flags;
  const page = await withDirectClient(flags, ({ artifacts }) => artifacts.list({ name, run, limit, after }));
  await printPage(page, flags, {
    format: (items) => formatTable(items, COLUMNS),
    empty: 'No artifacts.',
    cursor: ({ id }) => id,
  });
}

async function showArtifact(id: string, flags: ArtifactFlags): Promise<void> {
  const artifact = await loadArtifact(id, flags);
  if (flags.json) return void (await printJson(artifact));
  if (artifact.kind === 'json')
    return void (await print(`${formatHeading(artifact)}\n\n${safeJson(artifact.value, 2)}`));
  await print(formatHeading(artifact));
  printNotice('It is a file, which "perdure artifacts save" writes to disk.');
}

async function showLineage(id: string, flags: ArtifactFlags & PageFlags): Promise<void> {
  const { limit, after } = flags;
  const found = await findArtifact(id, flags, (artifacts, name, choice) =>
    artifacts.lineage(name, { ...choice, limit, after }),
  );
  if (flags.json) return void (await printJson(found));
  const { artifact, inputs, loadedBy } = found;
  const loads = formatTable(loadedBy, { LOADED: ({ at }) => formatTime(at), BY: describeOrigin });
  await print(
    [
      formatHeading(artifact),
      `Made from:\n${indent(inputs.length ? formatTable(inputs, COLUMNS) : 'No other artifact.')}`,
      `Loaded by:\n${indent(loadedBy.length ? loads : 'No run.')}`,
    ].join('\n\n'),
  );
  const last = loadedBy[limit - 1];
  if (last) printNotice(`There may be more: add --after ${shellQuote(last.runId)}`);
}

/** Writes to the path that the user gives. The file's own name came from a run, so it is not trusted as a path. */
async function saveArtifact(
  id: string,
  path: string,
  flags: ArtifactFlags & { force?: boolean },
): Promise<void> {
  const artifact = await loadArtifact(id, flags);
  const data =
    artifact.kind === 'file'
      ? Buffer.from(artifact.value.data, 'base64')
      : Buffer.from(`${JSON.stringify(artifact.value, null, 2)}\n`);
  await writeFile(path, data, { flag: flags.force ? 'w' : 'wx' }).catch((error: NodeJS.ErrnoException) => {
    throw invalidInput(
      `${path} ${error.code === 'EEXIST' ? 'exists. Add --force to replace it.' : `cannot be written: ${error.message}`}`,
    );
  });
  if (flags.json) await printJson({ id: artifact.id, path, bytes: data.length });
  else printNotice(`Wrote ${artifact.id} to ${path} (${pluralize(data.length, 'byte')}).`);
}

function loadArtifact(id: string, flags: ArtifactFlags) {
  return findArtifact(id, flags, (artifacts, name, choice) => artifacts.load(name, choice));
}

async function findArtifact<T>(
  id: string,
  flags: ArtifactFlags,
  lookUp: (artifacts: Artifacts, name: string, choice: ArtifactChoice) => Promise<T | undefined>,
): Promise<T> {
  const [, name = id, digits] = /^(.+)@(\d+)$/s.exec(id) ?? [];
  const { run } = flags;
  const choice = { run, version: digits === undefined ? undefined : Number(digits) };
  const found = await withDirectClient(flags, ({ artifacts }) => lookUp(artifacts, name, choice));
  if (found !== undefined) return found;
  throw invalidInput(`There is no artifact "${id}"${run === undefined ? '' : ` from run "${run}"`}.`);
}

function formatHeading({ id, type, bytes, at, by }: ArtifactSummary): string {
  return [
    `${id} · ${type} · ${pluralize(bytes, 'byte')}`,
    `Saved at ${formatTime(at)} by ${describeOrigin(by)}`,
  ]
    .map(safeLine)
    .join('\n');
}

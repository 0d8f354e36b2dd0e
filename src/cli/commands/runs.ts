import type { Metadata } from '../../agent/define/run-settings.js';
import type { RunState, Wait } from '../../agent/types/waits.js';
import type { Client, RunSummary } from '../../client.js';
import { directLink, withClient } from '../connection.js';
import { shellQuote } from '../display/command-line.js';
import { describeCost, STATE_STYLES, toSecond, widthOf } from '../display/layout.js';
import { describeTies } from '../display/runs.js';
import { safeLine } from '../display/sanitize.js';
import { paintFor, print, printJson, say } from '../display/streams.js';
import type { DataFlags, PageFlags } from '../flags/common.js';
import { invalid } from '../input/arguments.js';
import { describeOpenWait } from '../waits/describe.js';

type ListFlags = DataFlags & PageFlags;

interface RunsFlags extends ListFlags {
  agent?: string;
  state?: RunState;
  parent?: string | false;
  metadata?: Metadata;
}

export async function runs(flags: RunsFlags): Promise<void> {
  const { agent, state, metadata, limit, after } = flags;
  const parent = flags.parent === false ? null : flags.parent;
  const page = await withClient(await directLink(flags), (client) =>
    client.runs({ agent, state, parent, metadata, limit, after }),
  );
  await printPage(page, flags, 'No runs.', () => table(page));
}

export async function waits(runId: string | undefined, flags: ListFlags): Promise<void> {
  const { limit, after } = flags;
  const page = await withClient(await directLink(flags), (client) =>
    runId === undefined ? client.waits({ limit, after }) : waitsOfRun(client, runId, flags),
  );
  const paint = paintFor(process.stdout);
  await printPage(page, flags, 'Nothing is waiting.', () =>
    page.map((wait) => describeOpenWait(wait, flags, paint)).join('\n\n'),
  );
}

/** The place of `after` is found among all the run's waits, since it may have been decided since. */
async function waitsOfRun(client: Client, runId: string, { limit, after }: PageFlags): Promise<Wait[]> {
  const run = client.run(runId);
  const [open, all] = await Promise.all([run.waits(), run.waits({ all: true })]);
  const ids = all.map((wait) => wait.id);
  if (after !== undefined && !ids.includes(after)) throw invalid(`Run "${runId}" has no wait "${after}".`);
  return open
    .filter((wait) => after === undefined || ids.indexOf(wait.id) > ids.indexOf(after))
    .slice(0, limit);
}

async function printPage(page: { id: string }[], flags: ListFlags, empty: string, render: () => string) {
  const last = page.at(-1);
  if (flags.json) await printJson(page);
  else if (!last) say(empty);
  else if ((await print(render())) && page.length === flags.limit)
    say(`There may be more: add --after ${shellQuote(last.id)}`);
}

function table(page: RunSummary[]): string {
  const paint = paintFor(process.stdout);
  const header = ['RUN', 'AGENT', 'STATE', 'STEP', 'COST', 'STARTED', 'NOTES'];
  const rows = page.map((run) => {
    const { id, agent, state, step, usage, startedAt } = run;
    return [
      id,
      agent,
      state,
      `${step}`,
      describeCost(usage) ?? '-',
      toSecond(startedAt),
      describeTies(run),
    ].map(safeLine);
  });
  const widths = header.map((title, at) =>
    Math.max(title.length, ...rows.map((row) => widthOf(row[at] ?? ''))),
  );
  const pad = (row: string[]) => row.map((cell, at) => cell + ' '.repeat((widths[at] ?? 0) - widthOf(cell)));
  const lines = page.map(({ state }, index) =>
    pad(rows[index] ?? []).map((cell, at) =>
      header[at] === 'STATE' ? paint(STATE_STYLES[state], cell) : cell,
    ),
  );
  return [
    paint('dim', pad(header).join('  ').trimEnd()),
    ...lines.map((line) => line.join('  ').trimEnd()),
  ].join('\n');
}

import type { Metadata } from '../../agent/define/run-settings.js';
import type { Run } from '../../client.js';
import { directLink, withClient } from '../connection.js';
import { stepTable } from '../display/steps.js';
import { paintFor, print, printJson, say } from '../display/streams.js';
import type { DataFlags } from '../flags/common.js';
import { auditTable } from './audit.js';
import { describeDiff } from './diff.js';

interface StepsFlags extends DataFlags {
  limit: number;
  after?: number;
  metadata?: Metadata;
}

export async function steps(id: string, flags: StepsFlags): Promise<void> {
  const { limit, after, metadata } = flags;
  const page = await read(id, flags, (run) => run.steps({ limit, after, metadata }));
  if (flags.json) await printJson(page);
  else if (page.length === 0) say('No steps.');
  else if ((await print(stepTable(page))) && page.length === limit)
    say(`There may be more: add --after ${page.at(-1)?.step}`);
}

export async function audit(id: string, flags: DataFlags): Promise<void> {
  const trail = await read(id, flags, (run) => run.audit());
  if (flags.json) await printJson(trail);
  else if (trail.length === 0) say('Nobody has been asked anything.');
  else await print(auditTable(trail));
}

export async function diff(ours: string, theirs: string, flags: DataFlags): Promise<void> {
  const found = await read(ours, flags, (run) => run.diff(theirs));
  await (flags.json
    ? printJson(found)
    : print(describeDiff(found, { ours, theirs }, paintFor(process.stdout))));
}

async function read<T>(id: string, flags: DataFlags, look: (run: Run) => Promise<T>): Promise<T> {
  return withClient(await directLink(flags), (client) => look(client.run(id)));
}

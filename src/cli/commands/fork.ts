import type { Json } from '../../agent/types/json.js';
import type { ForkOptions } from '../../client.js';
import { commandLine } from '../display/command-line.js';
import { say } from '../display/streams.js';
import type { StartFlags } from '../flags/run.js';
import { newRunId, withCommandContext } from '../follow/command-context.js';
import { byRepeating, detach, followToResult } from '../follow/result.js';
import { readJson } from '../input/arguments.js';

interface ForkFlags extends StartFlags {
  from?: number;
  result?: Record<string, string>;
  recorded?: boolean;
  recordedOrLive?: boolean;
  live?: boolean;
}

export async function fork(sourceId: string, flags: ForkFlags): Promise<void> {
  const { from, model, instructions, limit: limits, metadata } = flags;
  const results = flags.result && (await readResults(flags.result));
  await withCommandContext(flags, {}, async (stage) => {
    const source = stage.client.run(sourceId);
    const status = await source.status();
    stage.checkServes(status);
    const id = flags.id ?? newRunId(status.agent);
    const options = { id, from, model, instructions, results, tools: toolsOf(flags), limits, metadata };
    const run = await stage.request(() => source.fork(options));
    if (flags.detach) return detach(flags, { id }, id);

    // A fork of a conversation takes one turn, and then waits for messages like any other.
    const goal = status.conversation && { turn: 1 };
    await stage.serve(() => followToResult(stage, run, byRepeating(id), goal));
    if (goal) say(`The conversation stays open: ${commandLine(flags, 'send', [id, 'MESSAGE'])}`);
  });
}

function toolsOf({ recorded, recordedOrLive, live }: ForkFlags): ForkOptions['tools'] {
  if (recorded) return 'recorded';
  if (recordedOrLive) return 'recorded-or-live';
  return live ? 'live' : undefined;
}

async function readResults(given: Record<string, string>): Promise<Record<string, Json>> {
  const read = async ([id, json]: [string, string]) => [id, await readJson(`--result ${id}`, json)] as const;
  return Object.fromEntries(await Promise.all(Object.entries(given).map(read)));
}

export async function retry(id: string, flags: StartFlags): Promise<void> {
  await withCommandContext(flags, {}, async (stage) => {
    const run = stage.client.run(id);
    stage.checkServes(await run.status());
    // The worker comes first, since the failed workflow may need one to close.
    await stage.serve(async () => {
      await stage.request(() => run.retry({ limits: flags.limit }));
      if (flags.detach) return detach(flags, { id }, id);
      const { conversation } = await run.status();
      if (conversation?.idle) {
        say(`The conversation is open again: ${commandLine(flags, 'send', [id, 'MESSAGE'])}`);
        return detach({ ...flags, agents: undefined }, { id }, id);
      }
      const wayBack = `To come back: ${commandLine(flags, 'show', [id], ['--follow'])}`;
      await followToResult(stage, run, wayBack, conversation && { turn: conversation.turn });
    });
  });
}

import { RunError } from '../../../agent/types/errors.js';
import { whyStalled } from '../../../client/diagnose.js';
import type { Run, RunSummary } from '../../../client.js';
import { toPydanticMessages } from '../../../extensions/interchange/export.js';
import { directLink, withClient } from '../../connection.js';
import { commandLine } from '../../display/command-line.js';
import { safeJson, safeLine } from '../../display/sanitize.js';
import { Screen } from '../../display/screen.js';
import { paintFor, print, printJson, say } from '../../display/streams.js';
import type { DataFlags } from '../../flags/common.js';
import { announceWaits, Follower } from '../../follow/follower.js';
import { stopOnSignals } from '../../process/signals.js';
import { withTemporal } from '../../temporal-link.js';
import { describeModelCalls } from './model-calls.js';
import { describeRun } from './run-report.js';

interface ShowFlags extends DataFlags {
  events?: boolean;
  follow?: boolean;
  step?: number;
  format?: 'perdure' | 'pydantic-ai';
}

const MOST_LISTED = 1000;
const MOST_EXAMINED = 20;

export async function show(id: string, flags: ShowFlags): Promise<void> {
  await withClient(await directLink(flags), async (client) => {
    const run = client.run(id);
    if (flags.events) return printEvents(run, flags);
    if (flags.step) return printModelCalls(run, flags.step, flags);
    if (flags.follow) {
      const screen = new Screen();
      const following = { waits: announceWaits(screen, flags), signal: stopOnSignals().signal };
      await new Follower(run, screen).follow(following).catch((error) => {
        // The report tells how the run ended.
        if (!(error instanceof RunError)) throw error;
      });
    }
    const [status, messages, waits] = await Promise.all([
      run.status(),
      run.messages(),
      run.waits({ all: true }),
    ]);
    if (flags.format)
      return void (await printJson(flags.format === 'perdure' ? messages : toPydanticMessages(messages)));

    const subAgents = (await client.runs({ parent: id, limit: MOST_LISTED })).reverse();
    const steps = status.flow && (await run.steps({ limit: MOST_LISTED }));
    if (flags.json) await printJson({ ...status, waits, subAgents, steps, messages });
    else
      await print(
        describeRun({ status, messages, waits, subAgents, steps }, flags, paintFor(process.stdout)),
      );
    await sayStalls([status, ...subAgents], flags);
    if (subAgents.length === MOST_LISTED)
      say(`There may be more sub-agents: ${commandLine(flags, 'runs', [], ['--parent', id])}`);
    if (steps?.length === MOST_LISTED)
      say(`There may be more steps: ${commandLine(flags, 'steps', [id], ['--after', `${MOST_LISTED}`])}`);
  });
}

async function sayStalls(runs: RunSummary[], flags: ShowFlags): Promise<void> {
  const open = runs.filter(({ state }) => state === 'running' || state === 'waiting').slice(0, MOST_EXAMINED);
  const causes = await withTemporal(flags, (temporal) =>
    Promise.all(open.map(({ id }) => whyStalled(temporal, id))),
  );
  for (const [at, cause] of causes.entries())
    if (cause) say(safeLine(`Run ${open[at]?.id} stands still. ${cause}`));
}

async function printModelCalls(run: Run, step: number, { json }: ShowFlags): Promise<void> {
  const calls = await run.modelCalls(step);
  if (json) await printJson(calls);
  else if (calls.length === 0) say(`Step ${step} has no model call on record.`);
  else await print(describeModelCalls(calls, paintFor(process.stdout)));
}

async function printEvents(run: Run, { follow = false, json }: ShowFlags): Promise<void> {
  for await (const event of run.events({ follow })) {
    const { offset, at, type, ...details } = event;
    const line = json
      ? safeJson(event)
      : `${`${offset}`.padStart(4)}  ${at}  ${type.padEnd(16)}  ${safeJson(details)}`;
    if (!(await print(line))) return;
  }
}

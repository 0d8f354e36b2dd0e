import { RunError } from '../../../agent/types/errors.js';
import { whyStalled } from '../../../client/diagnose.js';
import type { Run, RunSummary } from '../../../client.js';
import { toPydanticMessages } from '../../../extensions/interchange/export.js';
import { withDirectClient, withTemporalOnly } from '../../connection.js';
import { commandLine } from '../../display/command-line.js';
import { safeJson, safeLine } from '../../display/sanitize.js';
import { Screen } from '../../display/screen.js';
import { paintFor, print, printJson, printNotice } from '../../display/streams.js';
import type { CommonFlags } from '../../flags/common.js';
import { announceWaits, RunFollower } from '../../follow/follower.js';
import { stopOnSignals } from '../../process/signals.js';
import { describeModelCalls } from './model-calls.js';
import { describeRun } from './run-report.js';

interface ShowFlags extends CommonFlags {
  events?: boolean;
  follow?: boolean;
  step?: number;
  format?: 'perdure' | 'pydantic-ai';
}

/** The most sub-agents, and the most steps of a flow, that the report lists. */
const MAX_LISTED = 1000;
/** The most open runs for which Temporal is asked whether they have stalled. */
const MAX_DIAGNOSED = 20;

export async function show(id: string, flags: ShowFlags): Promise<void> {
  await withDirectClient(flags, async (client) => {
    const run = client.run(id);
    if (flags.events) return printEvents(run, flags);
    if (flags.step) return printModelCalls(run, flags.step, flags);
    if (flags.follow) {
      const screen = new Screen();
      const following = { waits: announceWaits(screen, flags), signal: stopOnSignals().signal };
      await new RunFollower(run, screen).follow(following).catch((error) => {
        // A run that has failed is not an error of this command. The report below says how it ended.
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

    const subAgents = (await client.runs({ parent: id, limit: MAX_LISTED })).reverse();
    const steps = status.flow && (await run.steps({ limit: MAX_LISTED }));
    if (flags.json) await printJson({ ...status, waits, subAgents, steps, messages });
    else
      await print(
        describeRun({ status, messages, waits, subAgents, steps }, flags, paintFor(process.stdout)),
      );
    await printStalls([status, ...subAgents], flags);
    if (subAgents.length === MAX_LISTED)
      printNotice(`There may be more sub-agents: ${commandLine(flags, 'runs', [], ['--parent', id])}`);
    if (steps?.length === MAX_LISTED)
      printNotice(
        `There may be more steps: ${commandLine(flags, 'steps', [id], ['--after', `${MAX_LISTED}`])}`,
      );
  });
}

async function printStalls(runs: RunSummary[], flags: ShowFlags): Promise<void> {
  const open = runs.filter(({ state }) => state === 'running' || state === 'waiting').slice(0, MAX_DIAGNOSED);
  const causes = await withTemporalOnly(flags, (temporal) =>
    Promise.all(open.map((run) => whyStalled(temporal, run))),
  );
  for (const [at, cause] of causes.entries())
    if (cause) printNotice(safeLine(`Run ${open[at]?.id} stands still. ${cause}`));
}

async function printModelCalls(run: Run, step: number, { json }: ShowFlags): Promise<void> {
  const calls = await run.modelCalls(step);
  if (json) await printJson(calls);
  else if (calls.length === 0) printNotice(`Step ${step} has no model call on record.`);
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

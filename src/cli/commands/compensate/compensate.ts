import type { Compensation } from '../../../agent/types/compensation.js';
import { readCompensation } from '../../../client/read-compensation.js';
import type { Run } from '../../../client.js';
import { resolveTarget } from '../../connection.js';
import { commandLine } from '../../display/command-line.js';
import { describeCompensation } from '../../display/runs.js';
import { safeLine } from '../../display/sanitize.js';
import { print, printJson, printNotice } from '../../display/streams.js';
import { type Columns, formatTable } from '../../display/table.js';
import type { HostingFlags } from '../../flags/run.js';
import { type CommandContext, withCommandContext } from '../../follow/command-context.js';
import { RunFollower } from '../../follow/follower.js';
import { printDetached } from '../../follow/result.js';
import { invalidInput } from '../../input/arguments.js';
import { InterruptedError } from '../../process/signals.js';

const COLUMNS: Columns<Compensation['calls'][number]> = {
  TOOL: ({ tool }) => tool,
  OUTCOME: ({ outcome }) => outcome,
  RUN: ({ runId }) => runId,
  CALL: ({ callId }) => callId,
};

/** Starts a run's compensation or attaches to it, and follows it to its end. Throws unless it has completed. */
export async function compensate(id: string, flags: HostingFlags): Promise<void> {
  await withCommandContext(flags, {}, async (context) => {
    const run = context.client.run(id);
    context.checkHostsAgentOf(await run.status());
    // The worker starts first, because the failed workflow may need a worker in order to close.
    await context.withHostedWorker(async () => {
      await context.request(() => run.compensate({ wait: false }));
      await (flags.detach ? printDetached(flags, { id }, id) : follow(context, run));
    });
  });
  if (!flags.detach) await printOutcome(id, flags);
}

async function follow({ screen, flags, followOptions }: CommandContext, run: Run): Promise<void> {
  screen.line(screen.paint('dim', `Run ${safeLine(run.id)}`));
  try {
    await new RunFollower(run, screen).follow(await followOptions(run));
  } catch (error) {
    if (error instanceof InterruptedError) {
      const fate = flags.agents ? 'goes on when a worker serves it again' : 'goes on';
      printNotice(`\nStopped following the compensation, which ${fate}. To come back, repeat the command.`);
    }
    throw error;
  }
}

async function printOutcome(id: string, flags: HostingFlags): Promise<void> {
  const { state, calls } = await readCompensation((await resolveTarget(flags)).options, id);
  if (flags.json) await printJson({ id, state, calls });
  else if (calls.length > 0) await print(formatTable(calls, COLUMNS));
  else if (state === 'completed') printNotice('The run has no call that can be undone.');
  if (state === 'completed') return;
  const next =
    state === 'incomplete'
      ? 'Undo the skipped calls by hand.'
      : `To go on with it: ${commandLine(flags, 'compensate', [id])}`;
  throw invalidInput(`The compensation of run "${id}" is ${describeCompensation(state)}. ${next}`);
}

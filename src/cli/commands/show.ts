import { RunError } from '../../agent/errors.js';
import type { Run } from '../../client.js';
import { toPydanticMessages } from '../../interchange/export.js';
import { directLink, withClient } from '../connection.js';
import { describeRun } from '../display/report.js';
import { safeJson } from '../display/sanitize.js';
import { Screen } from '../display/screen.js';
import { paintFor, print, printJson } from '../display/streams.js';
import type { DataFlags } from '../flags.js';
import { announceWaits, followRun } from '../follow/follow-run.js';
import { stopOnSignals } from '../interrupt.js';

interface ShowFlags extends DataFlags {
  events?: boolean;
  follow?: boolean;
  format?: 'perdure' | 'pydantic-ai';
}

export async function show(id: string, flags: ShowFlags): Promise<void> {
  await withClient(await directLink(flags), async (client) => {
    const run = client.run(id);
    if (flags.events) return printEvents(run, flags);
    if (flags.follow) {
      const screen = new Screen();
      const following = { screen, waits: announceWaits(screen, flags), signal: stopOnSignals().signal };
      await followRun(run, following).catch((error) => {
        // The report tells how the run ended.
        if (!(error instanceof RunError)) throw error;
      });
    }
    const [status, messages, waits] = await Promise.all([
      run.status(),
      run.messages(),
      run.waits({ all: true }),
    ]);
    if (flags.format) await printJson(flags.format === 'perdure' ? messages : toPydanticMessages(messages));
    else if (flags.json) await printJson({ ...status, waits, messages });
    else await print(describeRun({ status, messages, waits }, flags, paintFor(process.stdout)));
  });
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

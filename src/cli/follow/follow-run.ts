import type { RunEvent } from '../../agent/events.js';
import type { Run } from '../../client.js';
import { safeLine } from '../display/sanitize.js';
import type { Screen } from '../display/screen.js';
import { describeOpenWait } from '../display/waits.js';
import type { ConnectionFlags } from '../flags.js';
import { Progress } from './progress.js';

/** Deals with the waits of a run that is being followed. */
export interface WaitHandler {
  notice(event: RunEvent): void;
  close(): Promise<void>;
}

const ENDINGS = ['run-completed', 'run-failed', 'run-cancelled'];
const NO_WORKER_MS = 5000;

export function announceWaits(screen: Screen, flags: ConnectionFlags): WaitHandler {
  return {
    notice(event) {
      if (event.type === 'wait-opened') screen.line(describeOpenWait(event.wait, flags, screen.paint));
    },
    close: async () => undefined,
  };
}

/** Shows a run from its latest step to its end. Returns the text of the last reply, if that was shown. */
export async function followRun(
  run: Run,
  screen: Screen,
  waits: WaitHandler,
  signal: AbortSignal,
): Promise<string> {
  let backlog: RunEvent[] = [];
  for await (const event of run.events({ follow: false, signal })) {
    if (event.type === 'model-started') backlog = [];
    backlog.push(event);
  }
  if (backlog.some((event) => ENDINGS.includes(event.type))) return '';

  const progress = new Progress(screen);
  const decided = new Set(backlog.flatMap((event) => (event.type === 'wait-decided' ? [event.waitId] : [])));
  const hint = () =>
    screen.line(
      `No worker has begun run ${safeLine(run.id)} yet. Is "perdure worker FILE" serving its agent?`,
    );
  const silence = backlog.every((event) => event.type === 'run-started')
    ? setTimeout(hint, NO_WORKER_MS)
    : undefined;
  try {
    for (const event of backlog) {
      progress.show(event);
      if (event.type === 'wait-opened' && !decided.has(event.wait.id)) waits.notice(event);
    }
    for await (const event of run.events({ after: backlog.at(-1)?.offset, signal })) {
      if (event.type !== 'run-started') clearTimeout(silence);
      progress.show(event);
      waits.notice(event);
    }
    return progress.shownText;
  } finally {
    clearTimeout(silence);
    await waits.close();
    screen.endText();
  }
}

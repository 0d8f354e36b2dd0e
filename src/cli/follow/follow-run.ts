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

interface Following {
  screen: Screen;
  waits: WaitHandler;
  signal: AbortSignal;
  /** Called when waits are open already. It resolves once those that only seem to be have been decided. */
  catchUp?: () => Promise<void>;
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
export async function followRun(run: Run, { screen, waits, signal, catchUp }: Following): Promise<string> {
  let backlog: RunEvent[] = [];
  for await (const event of run.events({ follow: false, signal })) {
    if (event.type === 'model-started') backlog = [];
    backlog.push(event);
  }
  if (backlog.some((event) => ENDINGS.includes(event.type))) return '';

  if (catchUp && openWaits(backlog).size > 0) {
    await catchUp();
    for await (const event of run.events({ after: backlog.at(-1)?.offset, follow: false, signal }))
      backlog.push(event);
  }

  const progress = new Progress(screen);
  const open = openWaits(backlog);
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
      if (event.type === 'wait-opened' && open.has(event.wait.id)) waits.notice(event);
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

function openWaits(events: RunEvent[]): Set<string> {
  const open = new Set<string>();
  for (const event of events) {
    if (event.type === 'wait-opened') open.add(event.wait.id);
    if (event.type === 'wait-decided') open.delete(event.waitId);
    if (event.type === 'model-started' || ENDINGS.includes(event.type)) open.clear();
  }
  return open;
}

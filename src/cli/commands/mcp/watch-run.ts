import { z } from 'zod';
import { RunError } from '../../../agent/types/errors.js';
import type { EventBody } from '../../../agent/types/events.js';
import { clip } from '../../../agent/types/text.js';
import { hasEnded } from '../../../agent/types/waits.js';
import type { Run, RunStatus } from '../../../client.js';
import type { McpCallContext } from './tool.js';

export const waitSecondsSchema = z.int().min(0).max(600);

/**
 * Reports a run's progress for up to `seconds`, and returns its status. It returns early when the run ends, and
 * also when the run needs a person, unless `toEnd` is set.
 */
export async function watchRun(
  run: Run,
  { signal, progress }: McpCallContext,
  { seconds, toEnd = false, after }: { seconds: number; toEnd?: boolean; after?: number },
): Promise<RunStatus> {
  const shouldReturn = ({ state, waits }: RunStatus) =>
    hasEnded(state) || (!toEnd && (state === 'waiting' || waits.length > 0));
  const status = await run.status();
  if (!seconds || shouldReturn(status)) return status;

  const timeout = new AbortController();
  const timer = setTimeout(() => timeout.abort(), seconds * 1000);
  const either = AbortSignal.any([signal, timeout.signal]);
  try {
    for await (const event of run.events({ after: after ?? status.lastEvent, signal: either })) {
      const message = progressMessage(event);
      if (message) await progress(clip(message, 500));
      if (event.type !== 'wait-opened' && !event.type.startsWith('turn-')) continue;
      const now = await run.status();
      if (shouldReturn(now)) return now;
    }
  } catch (error) {
    // A `RunError` means that the run's workflow is gone. The status that is returned says so.
    if (!timeout.signal.aborted && !(error instanceof RunError)) throw error;
  } finally {
    clearTimeout(timer);
  }
  return run.status();
}

function progressMessage(event: EventBody): string | undefined {
  switch (event.type) {
    case 'model-started':
      return `Step ${event.step}: asking ${event.model}${event.attempt > 1 ? ' again' : ''}.`;
    case 'tool-started':
      return `Calling ${event.tool}.`;
    case 'tool-progress':
      return event.message && `${event.tool}: ${event.message}`;
    case 'sub-agent': {
      const message = progressMessage(event.event);
      return message && `${event.agent}: ${message}`;
    }
    default:
      return undefined;
  }
}

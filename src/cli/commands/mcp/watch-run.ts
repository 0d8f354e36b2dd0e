import { z } from 'zod';
import { RunError } from '../../../agent/types/errors.js';
import type { EventBody } from '../../../agent/types/events.js';
import { clip } from '../../../agent/types/text.js';
import { hasEnded } from '../../../agent/types/waits.js';
import type { Run, RunStatus } from '../../../client.js';
import type { Asking } from './tool.js';

export const secondsShape = z.int().min(0).max(600);

/** The run's status once it has ended or, unless `toEnd`, needs a person. Or else after `seconds`. */
export async function watch(
  run: Run,
  { signal, progress }: Asking,
  { seconds, toEnd = false, after }: { seconds: number; toEnd?: boolean; after?: number },
): Promise<RunStatus> {
  const rests = ({ state, waits }: RunStatus) =>
    hasEnded(state) || (!toEnd && (state === 'waiting' || waits.length > 0));
  const status = await run.status();
  if (!seconds || rests(status)) return status;

  const over = new AbortController();
  const timer = setTimeout(() => over.abort(), seconds * 1000);
  const either = AbortSignal.any([signal, over.signal]);
  try {
    for await (const event of run.events({ after: after ?? status.lastEvent, signal: either })) {
      const words = wordsFor(event);
      if (words) await progress(clip(words, 500));
      if (event.type !== 'wait-opened' && !event.type.startsWith('turn-')) continue;
      const now = await run.status();
      if (rests(now)) return now;
    }
  } catch (error) {
    // The status tells of a run that is lost.
    if (!over.signal.aborted && !(error instanceof RunError)) throw error;
  } finally {
    clearTimeout(timer);
  }
  return run.status();
}

function wordsFor(event: EventBody): string | undefined {
  switch (event.type) {
    case 'model-started':
      return `Step ${event.step}: asking ${event.model}${event.attempt > 1 ? ' again' : ''}.`;
    case 'tool-started':
      return `Calling ${event.tool}.`;
    case 'tool-progress':
      return event.message && `${event.tool}: ${event.message}`;
    case 'sub-agent': {
      const words = wordsFor(event.event);
      return words && `${event.agent}: ${words}`;
    }
    default:
      return undefined;
  }
}

import { EventSourceParserStream } from 'eventsource-parser/stream';
import { useEffect, useRef, useState } from 'preact/hooks';
import type { RunEvent } from '../../agent/types/events.js';
import type { RunStatus } from '../../client/types.js';
import { type Api, errorText, escapePath } from '../api.js';
import { useLoad, usePageVisible } from '../requests.js';
import { useSession } from '../session.js';
import { advance, emptyTimeline } from './advance.js';

/** Events are rendered in batches, at this interval. */
const BATCH_MS = 50;
/** The status is read again this long after an event that may have changed it. */
const REFRESH_MS = 250;
const RECONNECT_MS = 1000;
const STATUS_MS = 5000;

/**
 * Yields events until the server closes the stream. `EventSource` cannot be used, because it cannot send a
 * token.
 */
async function* eventsAfter(
  api: Api,
  runId: string,
  offset: number,
  signal: AbortSignal,
  onOpen: () => void,
) {
  const { body } = await api.request(escapePath`runs/${runId}/events`, {
    signal,
    headers: { 'last-event-id': String(offset) },
  });
  onOpen();
  const reader = body
    ?.pipeThrough(new TextDecoderStream())
    .pipeThrough(new EventSourceParserStream())
    .getReader();
  for (let read = await reader?.read(); read && !read.done; read = await reader?.read()) {
    const { event, data } = read.value;
    if (event === 'failure') throw new Error(JSON.parse(data).error.message);
    yield JSON.parse(data) as RunEvent;
  }
}

const isDelta = (event: RunEvent) =>
  (event.type === 'sub-agent' ? event.event : event).type.endsWith('-delta');

/** Keeps a run's status and timeline up to date. A stream that breaks is resumed where it stopped. */
export function useRun(runId: string) {
  const { api } = useSession();
  const status = useLoad<RunStatus>(escapePath`runs/${runId}`, STATUS_MS);
  const [timeline, setTimeline] = useState(() => emptyTimeline(runId));
  const [streamError, setStreamError] = useState<string>();
  const offset = useRef(0);
  const { data, reload } = status;
  const live = data?.state === 'running' || data?.state === 'waiting';
  const following = usePageVisible() && data !== undefined && (live || timeline.offset < data.lastEvent);

  useEffect(() => {
    if (!following) return undefined;
    const controller = new AbortController();
    const pending: RunEvent[] = [];
    let timer: number | undefined;
    let refresh: number | undefined;
    function flush() {
      clearTimeout(timer);
      timer = undefined;
      const events = pending.splice(0);
      if (events.length) setTimeline((old) => advance(old, events));
      if (refresh !== undefined || events.every(isDelta)) return;
      refresh = window.setTimeout(() => {
        refresh = undefined;
        reload();
      }, REFRESH_MS);
    }
    (async () => {
      while (!controller.signal.aborted) {
        try {
          for await (const event of eventsAfter(api, runId, offset.current, controller.signal, () =>
            setStreamError(undefined),
          )) {
            offset.current = event.offset;
            pending.push(event);
            timer ??= window.setTimeout(flush, BATCH_MS);
          }
        } catch (error) {
          if (!controller.signal.aborted) setStreamError(errorText(error));
        }
        await new Promise((resolve) => setTimeout(resolve, RECONNECT_MS));
      }
    })();
    return () => {
      controller.abort();
      flush();
    };
  }, [api, runId, following, reload]);

  return { status, timeline, live, streamError: following ? streamError : undefined };
}

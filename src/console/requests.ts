/** Hooks that read from the API, and act on it. */
import { useCallback, useEffect, useRef, useState } from 'preact/hooks';
import { errorText } from './api.js';
import { useSession } from './session.js';

/** A hidden tab asks for nothing, since a browser has only six connections to a server. */
export function usePageVisible(): boolean {
  const [shown, setShown] = useState(!document.hidden);
  useEffect(() => {
    const changed = () => setShown(!document.hidden);
    document.addEventListener('visibilitychange', changed);
    return () => document.removeEventListener('visibilitychange', changed);
  }, []);
  return shown;
}

export interface Loaded<Data> {
  data?: Data;
  problem?: string;
  reload(): void;
}

/** What was last read from `path` stays while it is read again, and when that fails. */
export function useLoad<Data>(path: string | undefined, everyMs?: number): Loaded<Data> {
  const { api } = useSession();
  const [state, setState] = useState<{ path?: string; data?: Data; problem?: string }>({});
  const again = useRef(() => {});
  const polling = usePageVisible() ? everyMs : undefined;

  useEffect(() => {
    if (path === undefined) return undefined;
    const left = new AbortController();
    let timer: number | undefined;
    let [busy, stale] = [false, false];
    async function load(from: string) {
      stale = busy;
      if (busy) return;
      busy = true;
      clearTimeout(timer);
      const read = await api.json<Data>(from, { signal: left.signal }).then(
        (data) => ({ data, problem: undefined }),
        (error) => ({ problem: errorText(error) }),
      );
      busy = false;
      if (left.signal.aborted) return;
      setState((old) => ({ ...(old.path === from && old), path: from, ...read }));
      if (stale || polling) timer = window.setTimeout(() => load(from), stale ? 250 : polling);
    }
    again.current = () => load(path);
    load(path);
    return () => {
      again.current = () => {};
      left.abort();
      clearTimeout(timer);
    };
  }, [api, path, polling]);

  const reload = useCallback(() => again.current(), []);
  return { ...(state.path === path && state), reload };
}

/** Runs one action at a time, and keeps what went wrong with the last. */
export function useAction() {
  const [state, setState] = useState<{ busy?: true; problem?: string }>({});
  const running = useRef(false);
  async function run(action: () => unknown): Promise<void> {
    if (running.current) return;
    running.current = true;
    setState({ busy: true });
    try {
      await action();
      setState({});
    } catch (error) {
      setState({ problem: errorText(error) });
    } finally {
      running.current = false;
    }
  }
  return { ...state, run };
}

/** Gives one key for as long as the same thing is sent, so that trying again after a lost reply makes nothing twice. */
export function useIdempotencyKey(): (sent: unknown) => string {
  const last = useRef({ sent: '', key: '' });
  return (value) => {
    const sent = JSON.stringify(value);
    // `randomUUID` is missing from pages that are served over plain HTTP.
    if (sent !== last.current.sent)
      last.current = { sent, key: crypto.getRandomValues(new Uint32Array(4)).join('-') };
    return last.current.key;
  };
}

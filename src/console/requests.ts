/** Hooks that read from the API, and act on it. */
import { useCallback, useEffect, useRef, useState } from 'preact/hooks';
import { errorText } from './api.js';
import { useSession } from './session.js';

/**
 * Whether the tab is visible. A hidden tab stops polling, since a browser has only six connections to a
 * server.
 */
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

/**
 * Loads `path`, and polls it if `everyMs` is given. The last data stays during a reload, and after a failed
 * one.
 */
export function useLoad<Data>(path: string | undefined, everyMs?: number): Loaded<Data> {
  const { api } = useSession();
  const [state, setState] = useState<{ path?: string; data?: Data; problem?: string }>({});
  const reloadNow = useRef(() => {});
  const polling = usePageVisible() ? everyMs : undefined;

  useEffect(() => {
    if (path === undefined) return undefined;
    const controller = new AbortController();
    let timer: number | undefined;
    let [busy, stale] = [false, false];
    async function load(from: string) {
      stale = busy;
      if (busy) return;
      busy = true;
      clearTimeout(timer);
      const read = await api.json<Data>(from, { signal: controller.signal }).then(
        (data) => ({ data, problem: undefined }),
        (error) => ({ problem: errorText(error) }),
      );
      busy = false;
      if (controller.signal.aborted) return;
      setState((old) => ({ ...(old.path === from && old), path: from, ...read }));
      if (stale || polling) timer = window.setTimeout(() => load(from), stale ? 250 : polling);
    }
    reloadNow.current = () => load(path);
    load(path);
    return () => {
      reloadNow.current = () => {};
      controller.abort();
      clearTimeout(timer);
    };
  }, [api, path, polling]);

  const reload = useCallback(() => reloadNow.current(), []);
  return { ...(state.path === path && state), reload };
}

/** Runs one action at a time, and keeps the last action's error. */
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

/**
 * Returns the same key while the same value is sent, so that a retry after a lost response creates nothing
 * twice.
 */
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

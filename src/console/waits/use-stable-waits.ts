import { useRef } from 'preact/hooks';
import type { Wait } from '../../agent/types/waits.js';

/**
 * Returns every wait that has been open since the page opened. A wait that closes keeps its position, so that
 * another wait never moves under the user's pointer. An open wait is kept up to date, since its quorum changes.
 */
export function useStableWaits(open: readonly Wait[] = []) {
  const seen = useRef(new Map<string, Wait>()).current;
  for (const wait of open) seen.set(wait.id, wait);
  const ids = new Set(open.map(({ id }) => id));
  return {
    waits: [...seen.values()].map((wait) => ({ wait, open: ids.has(wait.id) })),
    forgetClosed() {
      for (const id of seen.keys()) if (!ids.has(id)) seen.delete(id);
    },
  };
}

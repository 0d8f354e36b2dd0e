import { useRef } from 'preact/hooks';
import type { Wait } from '../../agent/types/waits.js';

/** The waits that have been open while the page was. One that closes keeps its place, so that no other moves into it. */
export function useStableWaits(open: readonly Wait[] = []) {
  const seen = useRef(new Map<string, Wait>()).current;
  for (const wait of open) if (!seen.has(wait.id)) seen.set(wait.id, wait);
  const ids = new Set(open.map(({ id }) => id));
  return {
    waits: [...seen.values()].map((wait) => ({ wait, open: ids.has(wait.id) })),
    forgetClosed() {
      for (const id of seen.keys()) if (!ids.has(id)) seen.delete(id);
    },
  };
}

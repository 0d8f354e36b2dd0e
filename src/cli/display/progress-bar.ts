import type { Screen } from './screen.js';

const WIDTH = 24;

export interface Tally {
  done: number;
  total: number;
  failed: number;
}

export function describeTally({ done, total, failed }: Tally): string {
  return `${done}/${total}${failed ? ` · ${failed} failed` : ''}`;
}

/** Draws a bar in a terminal, in place of the bar before it. */
export function drawProgressBar(screen: Screen, tally: Tally): void {
  // If a line has been written since, the old bar cannot be erased. It stays, and a new bar begins.
  if (!screen.eraseText()) screen.endText();
  const bar = '█'.repeat(Math.floor((tally.done / tally.total) * WIDTH)).padEnd(WIDTH, '░');
  screen.stream(`${bar} ${describeTally(tally)}`);
}

import type { Origin } from '../agent/types/memory.js';
import { runLink } from './routing.js';

export function By({ origin }: { origin?: Origin }) {
  if (!origin) return <span class="muted">a client</span>;
  return (
    <a href={runLink(origin.runId)} title={origin.runId}>
      {origin.agent}, step {origin.step}
    </a>
  );
}

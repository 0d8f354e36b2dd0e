/** A plain file in which the model and the tools record their work, as evidence that is independent of Perdure. */
import { appendFileSync, existsSync, readFileSync } from 'node:fs';

export interface Entry {
  /** `model`, or a tool's name. */
  work: string;
  /** Two entries have the same key only if the same piece of work was done twice. */
  key: string;
}

export function record(work: string, key: string): void {
  const file = process.env.SUPPORT_LEDGER;
  if (file) appendFileSync(file, `${JSON.stringify({ work, key })}\n`);
}

export function readLedger(file: string): Entry[] {
  const lines = existsSync(file) ? readFileSync(file, 'utf8').split('\n').filter(Boolean) : [];
  return lines.map((line) => JSON.parse(line));
}

/** Compares the ledger with what the run needed. `needed` has one name for each model reply and each tool call. */
export function audit(entries: Entry[], needed: string[]) {
  const rows = [...new Set([...needed, ...entries.map(({ work }) => work)])].map((work) => {
    const keys = entries.filter((entry) => entry.work === work).map(({ key }) => key);
    return {
      work,
      needed: needed.filter((name) => name === work).length,
      ran: keys.length,
      repeated: keys.length - new Set(keys).size,
    };
  });
  return { rows, matches: rows.every((row) => row.ran === row.needed && row.repeated === 0) };
}

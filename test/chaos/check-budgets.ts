import { type Evidence, transcriptsOf } from './evidence.js';
import { type Entry, only } from './ledger.js';
import { costOf, serialsIn } from './workload.js';

/** Sums of dollars may differ by this much through rounding. It is far less than the price of a token. */
const ROUNDING_USD = 1e-6;

/** A raise wakes a paused run, unless the run ends first. */
export function* pausedRunsWake({ ending }: Evidence) {
  for (const { id, kind, decision, closed } of ending.waits)
    if (kind === 'budget' && !decision?.approved && !closed)
      yield `It was never woken from budget wait ${id}.`;
}

/**
 * Holds a tenant's budget against the provider's bills. A reply that is in a transcript costs exactly what was billed.
 * Any other request may have been cut off, and then costs an estimate, which is at most what was billed.
 */
export function* budgetKept(tenant: string, runs: Evidence[], entries: readonly Entry[]): Generator<string> {
  const transcripts = runs.flatMap(transcriptsOf);
  const recorded = new Set(transcripts.flatMap(({ replies, script }) => serialsIn(replies.join(), script)));
  const bills = new Set<Entry>(runs.flatMap((run) => only(run.entries, 'billed')));
  let [capUsd, recordedTokens, billedTokens] = [0, 0, 0];
  for (const entry of entries) {
    // A cap is taken to be in force from when it was sent, since an outage may hide when it was stored.
    if (entry.type === 'cap-sent' && entry.tenant === tenant) capUsd = entry.capUsd;
    if (entry.type === 'budget-read' && entry.tenant === tenant && entry.spentUsd > capUsd + ROUNDING_USD)
      yield `Its budget showed $${entry.spentUsd} as spent, under a cap of $${capUsd}.`;
    if (entry.type !== 'billed' || !bills.has(entry)) continue;
    billedTokens += entry.tokens;
    if (!recorded.has(entry.serial)) continue;
    recordedTokens += entry.tokens;
    if (costOf(recordedTokens) > capUsd + ROUNDING_USD)
      yield `Request ${entry.serial} took its replies to $${costOf(recordedTokens)}, under a cap of $${capUsd}.`;
  }

  const last = only(entries, 'budget-read').findLast((reading) => reading.tenant === tenant);
  if (!last) return yield 'Its budget could not be read.';
  if (last.reservedUsd) yield `$${last.reservedUsd} is still reserved.`;
  const [least, most] = [costOf(recordedTokens), costOf(billedTokens)];
  if (last.spentUsd < least - ROUNDING_USD || last.spentUsd > most + ROUNDING_USD)
    yield `Its budget shows $${last.spentUsd} as spent, and the provider's record allows $${least} to $${most}.`;
}

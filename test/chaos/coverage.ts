/** What really happened, so that a run in which nothing did cannot pass. */
import { type Entry, FAULTS, only } from './ledger.js';
import type { Job } from './workload.js';

export type Coverage = ReturnType<typeof countCoverage>;

export function countCoverage(jobs: Job[], entries: readonly Entry[]) {
  const count = <T>(items: T[], test: (item: T) => unknown) => items.filter(test).length;
  const repeats = (items: { label: string }[]) =>
    items.length - new Set(items.map(({ label }) => label)).size;
  const faults = only(entries, 'fault');
  const reports = only(entries, 'decision-reported');
  const endings = only(entries, 'ending').map(({ ending }) => ending);
  const waits = endings.flatMap((ending) => ending.waits);
  const events = only(entries, 'event').map(({ event }) => event);
  const starts = only(entries, 'tool-started');
  const flows = new Set(jobs.filter(({ kind }) => kind === 'flow').map(({ name }) => name));
  const retries = only(entries, 'event').filter(({ event }) => event.type === 'run-retried');
  const opened = events.flatMap((event) => (event.type === 'wait-opened' ? [{ label: event.wait.id }] : []));
  const answered = (action: string) =>
    count(waits, ({ decision }) => (decision?.value as { action?: string } | undefined)?.action === action);

  return {
    Faults: Object.fromEntries(FAULTS.map((kind) => [kind, count(faults, ({ fault }) => fault === kind)])),
    Paths: {
      'approval granted': count(waits, ({ decision }) => decision?.approved),
      'approval denied': count(waits, ({ decision }) => decision?.approved === false),
      'decision queued': count(reports, ({ result }) => result.status === 'queued'),
      'race lost': count(
        reports,
        ({ result, answer }) => result.status === 'already-decided' && result.decision.by !== answer.by,
      ),
      "sub-agent's wait answered at the root": count(
        reports,
        ({ run, wait, result }) => wait.runId !== run && result.status === 'applied',
      ),
      'outcome wait answered with a result': answered('result'),
      'outcome wait answered with a retry': answered('retry'),
      'plain tool retried': repeats(starts.filter(({ tool }) => tool === 'lookup' || tool === 'note')),
      'recorded reply judged again': repeats(only(entries, 'rule-asked')),
      'attempt withdrawn from a reader': count(events, ({ type }) => type === 'model-discarded'),
      'later turn of a conversation': count(
        events,
        (event) => event.type === 'turn-completed' && event.turn > 1,
      ),
      'agent retried': count(retries, ({ run }) => !flows.has(run)),
      'flow retried': count(retries, ({ run }) => flows.has(run)),
      'sub-agent resumed by a retry': count(
        events,
        (event) => event.type === 'sub-agent' && event.event.type === 'run-retried',
      ),
      'wait opened again by a retry': repeats(opened),
    },
    Totals: {
      'runs completed': count(endings, ({ state }) => state === 'completed'),
      flows: flows.size,
      'runs of sub-agents': endings.flatMap(({ transcripts }) => transcripts.slice(1)).length,
      'model requests': only(entries, 'request').length,
      'tool starts': starts.length,
      'decisions sent': reports.length,
      'outcome waits': count(waits, ({ kind }) => kind === 'outcome'),
      'events read': events.length,
    },
  };
}

export function neverSeen({ Faults, Paths }: Coverage): string[] {
  return Object.entries({ ...Faults, ...Paths }).flatMap(([name, count]) => (count ? [] : [name]));
}

/** What really happened, so that a run in which nothing did cannot pass. */

import { isAboutUndo, isSettling } from './evidence.js';
import { type Entry, FAULTS, only } from './ledger.js';
import { isSamePerson, ON_THE_BOARD, OUTSIDER, REQUESTER } from './people.js';
import { hasQuorum, type Job } from './workload.js';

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
  const answered = (
    action: string,
    among = waits.filter((wait) => !isAboutUndo(wait) && !isSettling(wait)),
  ) =>
    count(among, ({ decision }) => (decision?.value as { action?: string } | undefined)?.action === action);
  const quorums = waits.filter(({ quorum }) => quorum);
  const paid = only(entries, 'tool-effect').filter(({ tool }) => hasQuorum(tool));
  const refusals = (person: string) =>
    count(
      events,
      (event) =>
        event.type === 'decision-refused' &&
        isSamePerson(event.by, person) &&
        !/^The wait has/.test(event.reason),
    );
  const undone = only(entries, 'undo-effect');
  const compensated = jobs.filter(({ name }) => undone.some(({ label }) => label.startsWith(`${name}.`)));

  return {
    Faults: Object.fromEntries(FAULTS.map((kind) => [kind, count(faults, ({ fault }) => fault === kind)])),
    Features: {
      'call run on its quorum': paid.length,
      'call run with edited arguments': count(paid, ({ args }) => Object(args).payee),
      'quorum met after an escalation': count(quorums, ({ decision }) =>
        decision?.approvals?.some(({ by }) => by === ON_THE_BOARD.by),
      ),
      'quorum denied': count(quorums, ({ decision }) => decision?.approved === false),
      'requester refused': refusals(REQUESTER),
      'outsider refused': refusals(OUTSIDER.by),
      'repeated approval refused': count(
        events,
        (event) => event.type === 'decision-refused' && event.reason.includes('has approved already'),
      ),
      'compensated by compensateOn': count(compensated, ({ undo }) => undo?.by === 'agent'),
      'compensated by run.compensate()': count(compensated, ({ undo }) => undo?.by === 'client'),
      'failed run compensated': count(compensated, ({ undo }) => !undo?.cancelAt),
      'cancelled run compensated': count(compensated, ({ undo }) => undo?.cancelAt),
      'flow compensated': count(compensated, ({ kind }) => kind === 'flow'),
      "sub-agent's call undone": count(undone, ({ label }) => label.split('.').length > 2),
      'unknown outcome settled as done': answered('result', waits.filter(isSettling)),
      'unknown outcome settled as not done': answered('fail', waits.filter(isSettling)),
      'retry of a compensated run refused': count(only(entries, 'retry-answered'), ({ refusal }) => refusal),
      'run woken by a raised cap': count(
        waits,
        ({ kind, decision }) => kind === 'budget' && decision?.approved,
      ),
      'run failed at a cap': count(
        events,
        (event) => event.type === 'run-failed' && event.error.code === 'limit_exceeded',
      ),
    },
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
      'compensation answered with a retry': answered('retry', waits.filter(isAboutUndo)),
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
      'calls undone': undone.length,
      'compensations answered with a result': answered('result', waits.filter(isAboutUndo)),
      'caps set': only(entries, 'cap-sent').length,
      'events read': events.length,
    },
  };
}

/** A short run must use every feature. Any other must also meet every fault and take every path. */
export function neverSeen({ Faults, Features, Paths }: Coverage, { short = false } = {}): string[] {
  return Object.entries(short ? Features : { ...Faults, ...Features, ...Paths }).flatMap(([name, count]) =>
    count ? [] : [name],
  );
}

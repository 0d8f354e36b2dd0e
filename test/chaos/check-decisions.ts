import { isDeepStrictEqual as same } from 'node:util';
import type { Decision } from 'perdure';
import { isCounted } from './check-quorums.js';
import { type Evidence, isAboutUndo, labelOf } from './evidence.js';
import { type Answer, type Ending, only } from './ledger.js';
import { isMember } from './people.js';

const isRecordOf = (answer: Answer, { by, approved, value, args }: Decision) =>
  by === answer.by && approved === answer.approved && same(value, answer.value) && same(args, answer.args);

/** Holds what each decider was told against the decision that is on record in the end. */
export function* decisionsKept({ job, entries, ending }: Evidence) {
  for (const [place, entry] of entries.entries()) {
    if (entry.type !== 'decision-reported') continue;
    const { wait, answer, result } = entry;
    const final = ending.waits.find(({ id }) => id === wait.id);
    const recorded = final?.decision;
    // A call that was only slow closes its outcome wait with its own result.
    const overtaken =
      wait.kind === 'outcome' &&
      final !== undefined &&
      !recorded &&
      (ending.state === 'completed' || ending.compensation === 'completed') &&
      only(entries, isAboutUndo(wait) ? 'undo-effect' : 'tool-effect').some(
        ({ key }) => key === wait.idempotencyKey,
      );

    // A failure closes the open waits, and a retry asks again.
    const askedAgain = logOf(ending, wait.id).filter((type) => type === 'wait-opened').length > 1;
    // The end of a run that is to be compensated closes its open waits for good.
    const abandoned = job.undo !== undefined && closedByEnd(ending, wait.id);
    // A quorum takes nothing from an outsider, and nothing more from a member whom it has counted.
    const addsNothing =
      wait.quorum !== undefined &&
      (!isMember(answer) ||
        askedAgain ||
        (answer.approved === true && !answer.args && isCounted(ending, wait.id, answer.by)));

    let kept = false;
    // An approval that leaves its wait open is for the quorum check to find.
    if (result.status === 'applied')
      kept =
        isRecordOf(answer, result.decision) &&
        (result.needed !== undefined || same(result.decision, recorded));
    if (result.status === 'invalid') kept = addsNothing;
    if (result.status === 'already-decided') kept = same(result.decision, recorded);
    if (result.status === 'closed') kept = overtaken || askedAgain || abandoned;
    if (result.status === 'queued') {
      // It can lose only to a decision that was sent before Temporal had this one.
      const rivals = only(entries.slice(0, place), 'decision-sent').filter(
        (sent) => sent.wait.id === wait.id,
      );
      kept =
        overtaken ||
        abandoned ||
        addsNothing ||
        rivals.some((sent) => recorded && isRecordOf(sent.answer, recorded));
    }
    if (!kept) {
      const told = `The ${answer.by} of ${labelOf(wait)} was told ${JSON.stringify(result)}`;
      yield `${told}, and the record has ${JSON.stringify(recorded) ?? 'no decision'}.`;
    }
  }

  const asked = ending.waits.filter(({ kind }) => kind === 'approval');
  for (const [index, wait] of asked.entries()) {
    // An edit opens a new wait, for the new arguments.
    const earlier = asked.slice(0, index).findLast((other) => labelOf(other) === labelOf(wait));
    if (earlier && !same(earlier.decision?.args, wait.args))
      yield `Approval of ${labelOf(wait)} was asked for again.`;
  }

  for (const { id, decision } of ending.waits) {
    const log = logOf(ending, id);
    const closedByFailures = log
      .slice(0, -2)
      .every((type, at) => type === (at % 2 ? 'wait-closed' : 'wait-opened'));
    if (!closedByFailures || !same(log.slice(-2), ['wait-opened', decision ? 'wait-decided' : 'wait-closed']))
      yield `The log of wait ${id} has ${log.join(', ')}.`;
  }
}

function closedByEnd({ log }: Ending, id: string): boolean {
  return log.some(
    (event) => event.type === 'wait-closed' && event.waitId === id && event.reason === 'The run ended.',
  );
}

function logOf({ log }: Ending, id: string): string[] {
  return log.flatMap((event) => {
    if (event.type === 'wait-opened') return event.wait.id === id ? [event.type] : [];
    const ends = event.type === 'wait-decided' || event.type === 'wait-closed';
    return ends && event.waitId === id ? [event.type] : [];
  });
}

import { isDeepStrictEqual as same } from 'node:util';
import type { Decision } from 'perdure';
import { type Evidence, labelOf } from './evidence.js';
import { type Answer, type Ending, only } from './ledger.js';

const isRecordOf = (answer: Answer, { by, approved, value }: Decision) =>
  by === answer.by && approved === answer.approved && same(value, answer.value);

/** Holds what each decider was told against the decision that is on record in the end. */
export function* decisionsKept({ entries, ending }: Evidence) {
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
      ending.state === 'completed' &&
      only(entries, 'tool-effect').some(({ key }) => key === wait.idempotencyKey);

    // A failure closes the open waits, and a retry asks again.
    const askedAgain = logOf(ending, wait.id).filter((type) => type === 'wait-opened').length > 1;

    let kept = false;
    if (result.status === 'applied')
      kept = same(result.decision, recorded) && isRecordOf(answer, result.decision);
    if (result.status === 'already-decided') kept = same(result.decision, recorded);
    if (result.status === 'closed') kept = overtaken || askedAgain;
    if (result.status === 'queued') {
      // It can lose only to a decision that was sent before Temporal had this one.
      const rivals = only(entries.slice(0, place), 'decision-sent').filter(
        (sent) => sent.wait.id === wait.id,
      );
      kept = overtaken || rivals.some((sent) => recorded && isRecordOf(sent.answer, recorded));
    }
    if (!kept) {
      const told = `The ${answer.by} of ${labelOf(wait)} was told ${JSON.stringify(result)}`;
      yield `${told}, and the record has ${JSON.stringify(recorded) ?? 'no decision'}.`;
    }
  }

  const asked = ending.waits.filter(({ kind }) => kind === 'approval').map(labelOf);
  for (const label of asked.filter((each, index) => asked.indexOf(each) < index))
    yield `Approval of ${label} was asked for again.`;

  for (const { id, decision } of ending.waits) {
    const log = logOf(ending, id);
    const closedByFailures = log
      .slice(0, -2)
      .every((type, at) => type === (at % 2 ? 'wait-closed' : 'wait-opened'));
    if (!closedByFailures || !same(log.slice(-2), ['wait-opened', decision ? 'wait-decided' : 'wait-closed']))
      yield `The log of wait ${id} has ${log.join(', ')}.`;
  }
}

function logOf({ log }: Ending, id: string): string[] {
  return log.flatMap((event) => {
    if (event.type === 'wait-opened') return event.wait.id === id ? [event.type] : [];
    const ends = event.type === 'wait-decided' || event.type === 'wait-closed';
    return ends && event.waitId === id ? [event.type] : [];
  });
}

import { isDeepStrictEqual as same } from 'node:util';
import { type Evidence, isAboutUndo, labelOf } from './evidence.js';
import { only } from './ledger.js';
import { callsIn, canBeUndone, receipt, scriptsIn } from './workload.js';

export function* effectsUndone(evidence: Evidence) {
  const { job, entries, ending } = evidence;
  if (!job.undo) {
    for (const { label } of only(entries, 'undo-started'))
      yield `${label} was undone, in a run that was to go on.`;
    return;
  }
  if (ending.compensation !== 'completed') yield `Its compensation is ${ending.compensation ?? 'missing'}.`;
  const [answer] = only(entries, 'retry-answered');
  if (!answer?.refusal?.includes('it has been compensated'))
    yield `It should have refused a retry for being compensated, and gave ${answer?.refusal ?? 'no refusal'}.`;
  yield* eachEffectUndoneOnce(evidence);
  yield* undoneOnlyIfDone(evidence);
  yield* startedAgainOnlyIfAsked(evidence);
  yield* lastUndoneFirst(evidence);
}

/** A repeatable tool may have several effects in the ledger. They have one key, and so count as one. */
function* eachEffectUndoneOnce({ entries }: Evidence) {
  const effects = only(entries, 'tool-effect').filter(({ tool }) => canBeUndone(tool));
  for (const label of new Set(effects.map((effect) => effect.label))) {
    const times = only(entries, 'undo-effect').filter((undo) => undo.label === label).length;
    if (times !== 1) yield `${label} took effect, and was undone ${times} times.`;
  }
}

function* undoneOnlyIfDone({ entries }: Evidence) {
  const starts = only(entries, 'undo-started');
  for (const start of starts) {
    const { label, key, undoes, args, result } = start;
    const effect = only(entries.slice(0, entries.indexOf(start)), 'tool-effect').find(
      (each) => each.label === label,
    );
    if (!effect) yield `${label} was undone, and had not taken effect.`;
    else if (undoes !== effect.key || !same(args, effect.args) || result !== receipt(label, true))
      yield `The compensation of ${label} was not given the key, the arguments and the result of its call.`;
    const isOwn =
      starts.every((other) => (other.label === label) === (other.key === key)) &&
      only(entries, 'tool-started').every((call) => call.key !== key);
    if (!isOwn) yield `The compensation of ${label} does not have one key of its own.`;
  }
}

function* startedAgainOnlyIfAsked({ entries }: Evidence) {
  for (const [place, entry] of entries.entries()) {
    if (entry.type !== 'undo-started') continue;
    const before = entries.slice(0, place);
    const retries = only(before, 'decision-sent')
      .filter(({ wait }) => isAboutUndo(wait) && labelOf(wait) === entry.label)
      .filter(({ answer }) => same(answer.value, { action: 'retry' }));
    const starts = only(before, 'undo-started').filter(({ label }) => label === entry.label);
    if (starts.length > new Set(retries.map(({ wait }) => wait.id)).size)
      yield `The compensation of ${entry.label} was started again on ${entry.worker}, and nobody had asked for that.`;
  }
}

/** The calls of one step have no order. Those of a later step, with their sub-agents', are undone before it begins. */
function* lastUndoneFirst({ job, entries }: Evidence) {
  const placeOf = (type: 'undo-started' | 'undo-effect', label: string) =>
    entries.findIndex((entry) => entry.type === type && entry.label === label);
  for (const { name, steps } of scriptsIn(job)) {
    for (const [index, calls] of steps.entries()) {
      const later = callsIn({ name, steps: steps.slice(index + 1) });
      for (const { label } of callsIn({ name, steps: [calls] })) {
        const begun = placeOf('undo-started', label);
        const overtaken = later.find((call) => begun >= 0 && placeOf('undo-effect', call.label) > begun);
        if (overtaken) yield `${label} was undone before ${overtaken.label}, which came after it.`;
      }
    }
  }
}

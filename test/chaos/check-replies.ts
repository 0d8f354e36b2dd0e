import { isDeepStrictEqual as same } from 'node:util';
import { type Evidence, seenOf, transcriptsOf } from './evidence.js';
import { type Entry, only } from './ledger.js';
import { serialsIn } from './workload.js';

/** A reply is recorded once the reader has seen its `model-finished`. */
export function* repliesBoughtOnce(evidence: Evidence) {
  const { entries } = evidence;
  for (const { runId, script, replies } of transcriptsOf(evidence)) {
    const seen = seenOf(evidence, runId);
    const serials = serialsIn(replies.join(), script);
    const requests = only(entries, 'request').filter((request) => request.script === script);
    for (const { serial, history } of requests) {
      if (!same(history, serials.slice(0, history.length)))
        yield `Request ${serial} of ${script} went on from the replies ${history}, and the transcript has ${serials}.`;
    }

    for (const step of new Set(requests.map((request) => request.step))) {
      const logged = (type: string) =>
        seen.filter(({ event }) => event.type === type && 'step' in event && event.step === step);
      const [finished, ...again] = logged('model-finished');
      if (!finished) continue;
      const where = `step ${step} of ${script}`;
      if (again.length) yield `The reply at ${where} was recorded ${again.length + 1} times.`;
      const attempts = logged('model-started').filter(({ place }) => place < finished.place);
      const bought = requests.filter((request) => request.step === step);
      if (bought.length > attempts.length)
        yield `There were ${bought.length} requests for ${where}, and ${attempts.length} attempts before its reply.`;
      const begunAt = attempts[0]?.loggedAt ?? Number.NaN;
      const late = bought
        .filter((request) => entries.indexOf(request) > finished.place)
        .filter(({ worker }) => !sleptThrough(entries, worker, begunAt, finished.loggedAt));
      // An earlier attempt may record its reply while a later attempt's request is still on its way.
      const overtaken = logged('model-discarded').filter(
        ({ event }) => 'reason' in event && event.reason === 'Another reply stands.',
      );
      for (const { worker, serial } of late.slice(overtaken.length))
        yield `Request ${serial} from ${worker} came after the reply at ${where} was recorded.`;
    }
  }
}

/** A worker that freezes between logging an attempt and sending it will send it on waking. Nothing can stop that. */
function sleptThrough(entries: Entry[], worker: string, begunAt: number, recordedAt: number): boolean {
  return only(entries, 'fault').some(
    ({ fault, worker: frozen, at }) =>
      fault === 'worker frozen' && frozen === worker && at >= begunAt && at <= recordedAt,
  );
}

export function* readersAgree(evidence: Evidence) {
  const events = only(evidence.entries, 'event').map(({ event }) => event);
  const gap = events.findIndex(({ offset }, index) => offset !== index + 1);
  if (gap >= 0) yield `Its reader got offset ${events[gap]?.offset} in place of ${gap + 1}.`;
  if (!same(events, evidence.ending.log)) yield 'Its log is not what its reader was given.';

  for (const { runId, script, replies } of transcriptsOf(evidence)) {
    const seen = seenOf(evidence, runId).map(({ event }) => event);
    let deltas: { step: number; attempt: number; text: string }[] = [];
    for (const event of seen) {
      if (event.type === 'text-delta') deltas.push(event);
      if (event.type === 'model-discarded')
        deltas = deltas.filter(({ step, attempt }) => step !== event.step || attempt !== event.attempt);
    }
    const text = deltas.map((delta) => delta.text).join('');
    if (text !== replies.join(''))
      yield `Its reader was left with "${text}" of ${script}, and not "${replies.join('')}".`;
    const finished = seen.filter(({ type }) => type === 'model-finished').length;
    if (finished < replies.length)
      yield `Its reader saw ${finished} of the ${replies.length} replies of ${script} finish.`;
  }
}

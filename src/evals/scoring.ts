import { z } from 'zod';
import { unlessAborted, withDeadline } from '../activities/user-code/deadline.js';
import { parseOrThrow } from '../agent/define/schemas.js';
import { messageOf } from '../agent/types/errors.js';
import type { Memory } from '../agent/types/memory.js';
import { clip } from '../agent/types/text.js';
import { digest } from './digest.js';
import type { Scorer, Trial, Verdict } from './types.js';

export interface Score extends Verdict {
  /** The evaluator's. */
  name: string;
  /** The evaluator threw, and `reason` is its message. */
  errored?: true;
}

type Evidence = Omit<Trial, 'signal'>;

const TIMEOUT_MS = 600_000;
const MAX_REASON_BYTES = 4000;

const verdictShape = z.strictObject(
  {
    pass: z.boolean(),
    value: z.number().optional(),
    reason: z
      .string()
      .transform((reason) => clip(reason, MAX_REASON_BYTES))
      .optional(),
    costUsd: z.number().nonnegative().nullish(),
  },
  'Must be true, false or { pass, value, reason, costUsd }',
);

/** Asks each evaluator in turn. With the run's `memory`, a verdict that is kept there is not asked for again. */
export async function scoreAll(
  evaluators: readonly Scorer[],
  evidence: Evidence,
  memory: Memory | undefined,
  signal: AbortSignal,
): Promise<Score[]> {
  const identities = evaluators.map((evaluator) => memory && identityOf(evaluator, evidence));
  const scores: Score[] = [];
  for (const [index, evaluator] of evaluators.entries()) {
    const { name } = evaluator;
    const identity = identities[index];
    // Two that one function has made differ only in what they close over, and must not share a verdict.
    const twins = identities.slice(0, index).filter((other) => other === identity).length;
    const key = identity && `eval/${identity}/${twins}`;
    const kept = key ? await memory?.get<Verdict>(key) : undefined;
    const verdict = kept?.value ?? (await ask(evaluator, evidence, signal).catch(errored(signal)));
    if (key && !kept && !('errored' in verdict)) await memory?.set(key, verdict);
    scores.push({ name, ...verdict });
  }
  return scores;
}

function errored(signal: AbortSignal): (error: unknown) => Omit<Score, 'name'> {
  return (error) => {
    signal.throwIfAborted();
    return { pass: false, reason: clip(messageOf(error), MAX_REASON_BYTES), errored: true };
  };
}

/** Nothing, for an evaluator whose verdicts are not kept. The rest of the evidence follows from the run. */
function identityOf(
  { name, version, evaluate, identify }: Scorer,
  { expected, output }: Evidence,
): string | undefined {
  if (!identify && version === undefined) return undefined;
  return digest({ evaluator: identify?.() ?? name, version, code: String(evaluate), expected, output });
}

async function ask(evaluator: Scorer, evidence: Evidence, parent: AbortSignal): Promise<Verdict> {
  parent.throwIfAborted();
  const timedOut = () => new Error('It gave no verdict within 10 minutes.');
  const given = await withDeadline(parent, TIMEOUT_MS, timedOut, async (signal) =>
    // Each gets a copy, so that one which sorts a list in place cannot sway the next.
    unlessAborted(signal, Promise.resolve(evaluator.evaluate({ ...structuredClone(evidence), signal }))),
  );
  return typeof given === 'boolean'
    ? { pass: given }
    : parseOrThrow(verdictShape, given, 'Its verdict', 'invalid_input');
}

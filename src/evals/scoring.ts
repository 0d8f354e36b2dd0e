import { z } from 'zod';
import { unlessAborted, withDeadline } from '../activities/user-code/deadline.js';
import { messageOf } from '../agent/types/errors.js';
import type { Memory } from '../agent/types/memory.js';
import { clip } from '../agent/types/text.js';
import { parseOrThrow } from '../schema/options.js';
import { digest } from './digest.js';
import type { Scorer, Trial, Verdict } from './types.js';

export interface Score extends Verdict {
  /** The evaluator's name. */
  name: string;
  /** The evaluator threw, and `reason` is its message. */
  errored?: true;
}

type Evidence = Omit<Trial, 'signal'>;

const TIMEOUT_MS = 600_000;
const MAX_REASON_BYTES = 4000;

const verdictSchema = z.strictObject(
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

/** Runs each evaluator in turn. If a verdict is already stored in the run's `memory`, that verdict is used. */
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
    // Two evaluators from the same factory differ only in their closures. They have the same identity, but
    // must not share a verdict.
    const duplicates = identities.slice(0, index).filter((other) => other === identity).length;
    const key = identity && `eval/${identity}/${duplicates}`;
    const stored = key ? await memory?.get<Verdict>(key) : undefined;
    const verdict =
      stored?.value ?? (await runEvaluator(evaluator, evidence, signal).catch(toErroredScore(signal)));
    if (key && !stored && !('errored' in verdict)) await memory?.set(key, verdict);
    scores.push({ name, ...verdict });
  }
  return scores;
}

function toErroredScore(signal: AbortSignal): (error: unknown) => Omit<Score, 'name'> {
  return (error) => {
    signal.throwIfAborted();
    return { pass: false, reason: clip(messageOf(error), MAX_REASON_BYTES), errored: true };
  };
}

/**
 * Hashes what a verdict depends on, apart from the run itself. Returns undefined for an evaluator whose
 * verdicts are not stored.
 */
function identityOf(
  { name, version, evaluate, identify }: Scorer,
  { expected, output }: Evidence,
): string | undefined {
  if (!identify && version === undefined) return undefined;
  return digest({ evaluator: identify?.() ?? name, version, code: String(evaluate), expected, output });
}

async function runEvaluator(evaluator: Scorer, evidence: Evidence, parent: AbortSignal): Promise<Verdict> {
  parent.throwIfAborted();
  const timedOut = () => new Error('It gave no verdict within 10 minutes.');
  const given = await withDeadline(parent, TIMEOUT_MS, timedOut, async (signal) =>
    // Each evaluator gets a copy, so that an evaluator which changes the evidence cannot affect the next.
    unlessAborted(signal, Promise.resolve(evaluator.evaluate({ ...structuredClone(evidence), signal }))),
  );
  return typeof given === 'boolean'
    ? { pass: given }
    : parseOrThrow(verdictSchema, given, 'Its verdict', 'invalid_input');
}

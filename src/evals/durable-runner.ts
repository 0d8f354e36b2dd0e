import { hasApproved } from '../agent/types/approvers.js';
import { RunError } from '../agent/types/errors.js';
import type { RunEvent } from '../agent/types/events.js';
import type { Wait } from '../agent/types/waits.js';
import type { Client, Run } from '../client/types.js';
import { digest } from './digest.js';
import { isSetUpFault, type Runner, unansweredWaitError } from './runner.js';
import type { WaitRule } from './types.js';
import { DECIDER, describeRefusal, scriptedAnswer, waitPhrase } from './wait-rules.js';

/** The timeout is minimal because the run's events show whether a decision was accepted. */
const DECISION_TIMEOUT_MS = 1;

/**
 * Runs cases on Temporal. A run's id is a hash of everything that determines the run, so an evaluation that
 * is started again attaches to its earlier runs.
 */
export function durableRunner(agent: string, client: Client, id: string): Runner {
  const resumedAt = new Date().toISOString();
  return async ({ name, input, waits }, repeat, signal) => {
    const runId = `${id}-${digest({ agent, name, input, waits, repeat })}`;
    const run = await client.start(agent, {
      ...input,
      id: runId,
      metadata: { eval: id, case: name, repeat },
    });
    const found = await run.status();
    // A run that failed on a missing key or an outage is retried, or its id would be unusable for good. Its
    // finished steps are not repeated.
    if (isSetUpFault(found.error) && !found.error?.final && found.endedAt && found.endedAt < resumedAt)
      await run.retry();
    const responder = new WaitResponder(run, waits);
    const events: RunEvent[] = [];
    try {
      for await (const event of run.events({ signal })) {
        if (!(event.type === 'sub-agent' ? event.event : event).type.endsWith('-delta')) events.push(event);
        await responder.onEvent(event);
      }
    } catch (error) {
      // A `RunError` means that the run ended without a final event. The status below says how it ended.
      if (!(error instanceof RunError)) throw error;
    }
    const { output, error, usage } = await run.status();
    const problem = responder.problem ?? (error?.code === 'cancelled' ? responder.refusal : undefined);
    return {
      runId,
      output,
      usage,
      events,
      error: unansweredWaitError(problem) ?? error,
      messages: await run.messages(),
      memory: client.memory({ run: runId }),
    };
  };
}

/**
 * Answers a run's waits by the rules. Its state comes only from the run's events, so a resumed evaluation
 * gets the same result.
 */
class WaitResponder {
  problem: string | undefined;
  /**
   * Why a decision was refused. That is harmless if the wait had already closed, so it is reported only if
   * the run was cancelled.
   */
  refusal: string | undefined;
  readonly #run: Run<unknown>;
  readonly #rules: readonly WaitRule[];
  /** The open waits as the events have shown them so far, each with the names that its answers were given in. */
  readonly #undecided = new Map<string, { wait: Wait; names: string[] }>();
  #opened = 0;
  #isCompensating = false;

  constructor(run: Run<unknown>, rules: readonly WaitRule[]) {
    this.#run = run;
    this.#rules = rules;
  }

  async onEvent(event: RunEvent): Promise<void> {
    if (event.type === 'compensation-started') this.#isCompensating = true;
    if (this.problem !== undefined) {
      if (event.type === 'wait-opened' && this.#isCompensating) await this.#stop(event.wait);
      return;
    }
    if (event.type === 'wait-opened') {
      this.#opened++;
      return this.#answer(event.wait, []);
    }
    const entry = 'waitId' in event ? this.#undecided.get(event.waitId ?? '') : undefined;
    if (!entry) return;
    const { wait, names } = entry;
    if (event.type === 'wait-approved' && wait.quorum) {
      const { approval, needed } = event;
      if (!names.includes(approval.by ?? ''))
        return this.#failCase(wait, `Not a rule but ${approval.by} approved ${waitPhrase(wait)}.`);
      const quorum = { ...wait.quorum, approvals: [...wait.quorum.approvals, approval], needed };
      await this.#answer({ ...wait, quorum }, names);
    } else if (event.type === 'wait-decided') {
      this.#undecided.delete(wait.id);
      const { by, expired } = event.decision;
      const how = expired ? 'its expiry' : (by ?? 'someone else');
      if (!names.includes(by ?? ''))
        await this.#failCase(wait, `Not a rule but ${how} decided ${waitPhrase(wait)}.`);
    } else if (event.type === 'decision-refused' && names.includes(event.by ?? '')) {
      // A resumed evaluation sends again the approvals that have been counted.
      if (hasApproved(wait.quorum, event.by)) return;
      this.refusal ??= describeRefusal(wait, event.reason);
      if ((await this.#run.waits()).some(({ id }) => id === wait.id))
        await this.#failCase(wait, this.refusal);
    }
  }

  async #answer(wait: Wait, names: string[]): Promise<void> {
    const answer = scriptedAnswer(this.#rules, wait, this.#opened);
    if ('problem' in answer) return this.#failCase(wait, answer.problem);
    const options = { by: answer.by, groups: answer.groups, timeout: DECISION_TIMEOUT_MS };
    this.#undecided.set(wait.id, { wait, names: [...names, answer.by] });
    if ('value' in answer) await this.#run.answer(wait.id, answer.value, options);
    else await this.#run[answer.approved ? 'approve' : 'deny'](wait.id, { ...options, note: answer.note });
  }

  #failCase(wait: Wait, problem: string): Promise<void> {
    this.problem = problem;
    return this.#stop(wait);
  }

  /** A compensation cannot be cancelled. It stops when its wait is aborted. */
  async #stop({ id }: Wait): Promise<void> {
    if (this.#isCompensating) await this.#run.abort(id, { by: DECIDER, timeout: DECISION_TIMEOUT_MS });
    else await this.#run.cancel();
  }
}

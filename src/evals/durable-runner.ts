import { RunError } from '../agent/types/errors.js';
import type { RunEvent } from '../agent/types/events.js';
import type { Wait } from '../agent/types/waits.js';
import type { Client, Run } from '../client/types.js';
import { digest } from './digest.js';
import { isSetUpFault, type Runner, unanswered } from './runner.js';
import type { WaitRule } from './types.js';
import { DECIDER, describeRefusal, describeWait, scriptedAnswer } from './wait-rules.js';

/** The log tells what became of a decision, so its sender need not wait to hear. */
const DECISION = { by: DECIDER, timeout: 1 };

/** Runs each repeat of a case under an id made of all that shapes the run, so that starting again attaches. */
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
    // A missing key or a provider's outage must not spoil the id for good. The steps before it are not taken again.
    if (isSetUpFault(found.error) && found.endedAt && found.endedAt < resumedAt) await run.retry();
    const script = new Script(run, waits);
    const events: RunEvent[] = [];
    try {
      for await (const event of run.events({ signal })) {
        if (!(event.type === 'sub-agent' ? event.event : event).type.endsWith('-delta')) events.push(event);
        await script.hear(event);
      }
    } catch (error) {
      // The run is over in a way that its log does not show, and its status says how.
      if (!(error instanceof RunError)) throw error;
    }
    const { output, error, usage } = await run.status();
    const problem = script.problem ?? (error?.code === 'cancelled' ? script.refusal : undefined);
    return {
      ...{ runId, output, usage, events },
      error: unanswered(problem) ?? error,
      messages: await run.messages(),
      memory: client.memory({ run: runId }),
    };
  };
}

/** Answers a run's waits. All that it knows comes from the log, so a second reading comes to the same end. */
class Script {
  problem: string | undefined;
  /** A refusal is harmless when the wait had closed, so it counts only if the run was cancelled for it. */
  refusal: string | undefined;
  readonly #run: Run<unknown>;
  readonly #rules: readonly WaitRule[];
  readonly #undecided = new Map<string, Wait>();
  #opened = 0;

  constructor(run: Run<unknown>, rules: readonly WaitRule[]) {
    this.#run = run;
    this.#rules = rules;
  }

  async hear(event: RunEvent): Promise<void> {
    if (this.problem !== undefined) return;
    if (event.type === 'wait-opened') return this.#answer(event.wait);
    const wait = 'waitId' in event ? this.#undecided.get(event.waitId ?? '') : undefined;
    if (!wait) return;
    if (event.type === 'wait-decided') {
      this.#undecided.delete(wait.id);
      const { by, expired } = event.decision;
      const how = expired ? 'its expiry' : (by ?? 'someone else');
      if (by !== DECIDER) await this.#giveUp(`Not a rule but ${how} decided ${describeWait(wait)}.`);
    } else if (event.type === 'decision-refused' && event.by === DECIDER) {
      this.refusal ??= describeRefusal(wait, event.reason);
      if ((await this.#run.waits()).some(({ id }) => id === wait.id)) await this.#giveUp(this.refusal);
    }
  }

  async #answer(wait: Wait): Promise<void> {
    const answer = scriptedAnswer(this.#rules, wait, ++this.#opened);
    if ('problem' in answer) return this.#giveUp(answer.problem);
    this.#undecided.set(wait.id, wait);
    if ('value' in answer) await this.#run.answer(wait.id, answer.value, DECISION);
    else await this.#run[answer.approved ? 'approve' : 'deny'](wait.id, { ...DECISION, note: answer.note });
  }

  #giveUp(problem: string): Promise<void> {
    this.problem = problem;
    return this.#run.cancel();
  }
}

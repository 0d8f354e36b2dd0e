import { checkRuntimeOptions } from '../activities/runtime/runtime-options.js';
import { PerdureError } from '../agent/types/errors.js';
import type { RunEvent } from '../agent/types/events.js';
import type { Wait } from '../agent/types/waits.js';
import { traceDirect } from '../testing/direct.js';
import { type Runner, unansweredWaitError } from './runner.js';
import type { EvalPlan } from './types.js';
import { describeRefusal, scriptedAnswer } from './wait-rules.js';

/** Runs cases in this process, and stores nothing. */
export function plainRunner({ agent, agentName, agents }: EvalPlan): Runner {
  if (!agent || agent.runtime.flow) {
    const why = agent ? 'is a flow' : 'is given only by its name';
    throw new PerdureError(
      'invalid_input',
      `"${agentName}" ${why}, so it needs a durable evaluation. Give an id.`,
    );
  }
  checkRuntimeOptions({ agents: [agent, ...agents] });
  return async ({ input, waits: rules }, _repeat, signal) => {
    const caseFailed = new AbortController();
    const waits = new Map<string, Wait>();
    let problem: string | undefined;
    const { failure, output, usage, events, messages } = await traceDirect(agent, {
      ...input,
      agents,
      signal: AbortSignal.any([signal, caseFailed.signal]),
      onWait(wait) {
        const answer = scriptedAnswer(rules, wait, waits.set(wait.id, wait).size);
        if (!('problem' in answer)) return answer;
        problem ??= answer.problem;
        // The error alone would end only the sub-agent or the call that is waiting, so the whole run is
        // aborted.
        caseFailed.abort();
        throw new Error(problem);
      },
    });
    const error = unansweredWaitError(problem ?? refusalIn(events, waits)) ?? failure;
    return { output, error, usage, events, messages };
  };
}

function refusalIn(events: RunEvent[], waits: Map<string, Wait>): string | undefined {
  const refused = events.find((event) => event.type === 'decision-refused');
  const wait = waits.get(refused?.waitId ?? '');
  return refused && wait && describeRefusal(wait, refused.reason);
}

import { checkRuntimeOptions } from '../activities/runtime/worker-runtime.js';
import { PerdureError } from '../agent/types/errors.js';
import type { RunEvent } from '../agent/types/events.js';
import type { Wait } from '../agent/types/waits.js';
import { traceDirect } from '../testing/direct.js';
import { type Runner, unanswered } from './runner.js';
import type { Plan } from './types.js';
import { DECIDER, describeRefusal, scriptedAnswer } from './wait-rules.js';

/** Runs cases in this process, and keeps nothing. */
export function plainRunner({ agent, agentName, agents }: Plan): Runner {
  if (!agent || agent.runtime.flow) {
    const why = agent ? 'is a flow' : 'is given only by its name';
    throw new PerdureError(
      'invalid_input',
      `"${agentName}" ${why}, so it needs a durable evaluation. Give an id.`,
    );
  }
  checkRuntimeOptions({ agents: [agent, ...agents] });
  return async ({ input, waits: rules }, _repeat, signal) => {
    const givenUp = new AbortController();
    const waits: Wait[] = [];
    let problem: string | undefined;
    const { failure, output, usage, events, messages } = await traceDirect(agent, {
      ...input,
      agents,
      signal: AbortSignal.any([signal, givenUp.signal]),
      onWait(wait) {
        const answer = scriptedAnswer(rules, wait, waits.push(wait));
        if (!('problem' in answer)) return { ...answer, by: DECIDER };
        problem ??= answer.problem;
        // An error alone would end only the sub-agent or the call that waits.
        givenUp.abort();
        throw new Error(problem);
      },
    });
    const error = unanswered(problem ?? refusalIn(events, waits)) ?? failure;
    return { output, error, usage, events, messages };
  };
}

function refusalIn(events: RunEvent[], waits: Wait[]): string | undefined {
  const refused = events.find((event) => event.type === 'decision-refused');
  const wait = waits.find(({ id }) => id === refused?.waitId);
  return refused && wait && describeRefusal(wait, refused.reason);
}

/** The workflow of the flows that the workers serve. It makes a script's calls, as the model does for an agent. */
import { flowWorkflow } from 'perdure/workflow';
import type { office as definition } from './agents.js';

/** Within the range of the calls' own times, so that the timer wins some races and loses others. */
const TIMER_MS = 600;

export const office = flowWorkflow<typeof definition>(async (flow, { steps }) => {
  const receipts: string[] = [];
  let after = 'nothing';
  for (const calls of steps) {
    const results = calls.map(({ tool, label, ms, prompt }) =>
      tool === 'helper'
        ? flow.run('helper', { prompt }).then(({ output }) => output)
        : flow.step(tool, { label, ms, after }).catch(noteOfDenial),
    );
    // The winner goes into the next calls' arguments. A retry that had another would make those calls again.
    after = await Promise.race([...results, flow.sleep(TIMER_MS).then(() => 'the timer')]);
    receipts.push(...(await Promise.all(results)));
  }
  return receipts.join(' ');
});

export const tidyOffice = office;

function noteOfDenial(error: Error & { code?: string }): string {
  if (error.code !== 'denied') throw error;
  return error.message;
}

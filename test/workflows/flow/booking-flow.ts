import { flowWorkflow, StopRun } from 'perdure/workflow';
import type { booking } from './booking.js';

export const book = flowWorkflow<typeof booking>(async (flow, { seats, needsConfirming }) => {
  for (let seat = 1; seat <= seats; seat++) await flow.step('reserve', { seat });
  if (needsConfirming) await flow.ask('Is that all?', { approvers: { count: 2 } });
  throw new StopRun('The flight is cancelled.', { final: seats === 0 });
});

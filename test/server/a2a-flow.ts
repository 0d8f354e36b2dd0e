import { flowWorkflow } from 'perdure/workflow';
import type { summing } from './a2a-agents.js';

export const sum = flowWorkflow<typeof summing>(async (flow, { terms }) => {
  const more = await flow.ask('How much more?', { answer: 'more' });
  return { total: terms.reduce((total, term) => total + term, more) };
});

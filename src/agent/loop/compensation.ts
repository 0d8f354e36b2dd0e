import { runCall } from './calls.js';
import type { CompensationEffects } from './protocol.js';

/** Undoes a run's calls. Each compensation is a step with one call, and the next is planned once that has its outcome. */
export async function runCompensation(effects: CompensationEffects): Promise<void> {
  for (let next = await effects.nextStep(); 'step' in next; next = await effects.nextStep())
    await runCall({ step: next.step, index: 0 }, next.call, effects, () => false);
}

import { PerdureError } from '../agent/types/errors.js';
import type { RunLookup } from './run-lookup.js';

const DEADLINE_MS = 2000;

/** The request to the store also fails if the store has an encryption key that this process lacks. */
export async function ping({ store, temporal }: RunLookup, service: 'store' | 'temporal'): Promise<void> {
  if (service === 'store') return store.checkKeys();
  if (service !== 'temporal')
    throw new PerdureError(
      'invalid_input',
      `ping takes "store" or "temporal", and not "${String(service)}".`,
    );
  await temporal.request((client) => client.workflowService.getSystemInfo({}), DEADLINE_MS);
}

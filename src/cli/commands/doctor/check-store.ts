import { PerdureError } from '../../../agent/types/errors.js';
import type { Config } from '../../../config/config.js';
import { inspectStore, type StoreState } from '../../../store/inspect.js';
import { CURRENT_FORMAT } from '../../../store/migrations/migrate.js';
import { type CheckResult, errorSentence, type Finding } from './finding.js';
import type { TimeLimit } from './time-limit.js';

export async function checkStore({ store, keys }: Config, limit: TimeLimit): Promise<Finding> {
  const outcome = await limit.run(async () => inspectStore(store, keys)).then(describeState, describeFailure);
  return { subject: 'Store', check: 'access', ...outcome };
}

function describeState({ location, format }: StoreState): CheckResult {
  if (format === 0)
    return { status: 'pass', message: `There is none at ${location} yet. The first run will create it.` };
  if (format === CURRENT_FORMAT)
    return { status: 'pass', message: `${location} opens, and has the current format (${format}).` };
  return {
    status: 'warn',
    message:
      `${location} has format ${format}. The next worker or command will migrate it to ${CURRENT_FORMAT}, ` +
      'which older releases cannot open. Back it up first.',
  };
}

function describeFailure(error: unknown): CheckResult {
  const namesItsFix = error instanceof PerdureError && error.code === 'store_mismatch';
  return {
    status: 'fail',
    message: errorSentence(error, namesItsFix ? undefined : 'Check --store or PERDURE_STORE.'),
  };
}

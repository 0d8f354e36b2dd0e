/** Registers Perdure's search attributes in a namespace, and explains the error of a namespace that lacks them. */
import type { Client } from '@temporalio/client';
import { PerdureError } from '../agent/types/errors.js';
import { SEARCH_ATTRIBUTES } from '../workflows/definitions.js';
import { findRejection } from './temporal-rejection.js';

/** Each type's name in Temporal's CLI, and its number in Temporal's API. */
const TYPES = { KEYWORD: { name: 'Keyword', number: 2 }, BOOL: { name: 'Bool', number: 5 } };

/** Adds the attributes that the namespace lacks. Temporal Cloud does not offer this request. */
export async function registerSearchAttributes({ connection }: Client, namespace: string): Promise<void> {
  const { customAttributes } = await connection.operatorService.listSearchAttributes({ namespace });
  const missing = Object.values(SEARCH_ATTRIBUTES).filter(({ name }) => !(name in customAttributes));
  if (missing.length === 0) return;
  const searchAttributes = Object.fromEntries(missing.map(({ name, type }) => [name, TYPES[type].number]));
  await connection.operatorService.addSearchAttributes({ namespace, searchAttributes });
}

/** Returns the error to throw if Temporal has rejected a request because of its search attributes. */
export function searchAttributesError(error: unknown, namespace: string): PerdureError | undefined {
  // The SDK reports Temporal's rejection of a schedule as a TypeError.
  const reason = error instanceof TypeError ? error.message : findRejection(error)?.reason;
  if (!reason || !/search attribute/i.test(reason)) return undefined;
  const flags = Object.values(SEARCH_ATTRIBUTES).map(
    ({ name, type }) => `--name ${name} --type ${TYPES[type].name}`,
  );
  return new PerdureError(
    'invalid_input',
    `Temporal refused Perdure's search attributes: ${reason}. Register them with ` +
      `"temporal operator search-attribute create --namespace ${namespace} ${flags.join(' ')}", or in the ` +
      "namespace's settings on Temporal Cloud. To do without them, turn off searchAttributes (PERDURE_SEARCH_ATTRIBUTES).",
  );
}

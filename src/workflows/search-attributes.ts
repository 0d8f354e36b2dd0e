/**
 * Keeps a run's search attributes up to date.
 *
 * A run has only the attributes that its workflow was started with. A workflow that was started with none issues no
 * command here, so histories from before search attributes replay as they are. Continue-as-new keeps the attributes.
 */
import { CancellationScope, condition, upsertSearchAttributes, workflowInfo } from '@temporalio/workflow';
import { SEARCH_ATTRIBUTES, searchAttributesOf } from './definitions.js';

const { tenant: TENANT, waiting: WAITING } = SEARCH_ATTRIBUTES;

/** Returns the attributes for a sub-agent's workflow: its own values for those that this workflow has. */
export function searchAttributesOfChild(agent: string) {
  const own = workflowInfo().typedSearchAttributes;
  const inherited = searchAttributesOf(agent, { tenant: own.get(TENANT) ?? null }).filter(
    ({ key }) => own.get(key) !== undefined,
  );
  return inherited.length ? inherited : undefined;
}

/** Upserts the waiting attribute each time that `isWaiting` changes, and never otherwise, because each is billed. */
export function publishWaiting(isWaiting: () => boolean): void {
  let published = workflowInfo().typedSearchAttributes.get(WAITING);
  if (published === undefined) return;
  void CancellationScope.nonCancellable(async () => {
    for (;;) {
      await condition(() => isWaiting() !== published);
      if (isWaiting() === published) continue;
      published = !published;
      upsertSearchAttributes([{ key: WAITING, value: published }]);
    }
  });
}

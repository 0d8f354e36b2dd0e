/**
 * A run that a tenant's budget covers has that tenant in its attributes. A model request looks there, and so a run with no
 * budget never queries for one. The mark is set when a run is opened, when its label `tenant` changes, and when a budget is set.
 */

import type { Metadata } from '../../agent/define/run-settings.js';
import { TENANT } from '../../agent/types/labels.js';
import { budgetLock, hasBudget } from '../../store/records/budgets.js';
import { setMetadata } from '../../store/records/metadata.js';
import type { RunWriter } from '../../store/records/run-writer.js';
import { liveChildrenOf } from '../../store/records/runs.js';
import { tenantOf } from '../../store/records/tenant.js';
import type { Store } from '../../store/store.js';

/** Marks a root run and its live sub-agents as covered if the root's tenant has a budget, and as not covered otherwise. */
export async function coverRun(store: Store, writer: RunWriter): Promise<void> {
  const { db, run } = writer;
  if (run.attributes.ancestors) return;
  const tenant = await tenantOf(db, run);
  // Either this transaction sees a budget that is being set, or the client that sets it sees this run's label.
  if (tenant !== undefined) await store.lock(db, budgetLock(tenant));
  await mark(writer, tenant !== undefined && (await hasBudget(db, tenant)) ? tenant : undefined);
}

/** Sets the labels of a step, or of the run if `step` is 0. A run that is given another tenant moves to that one's budget. */
export async function setLabels(
  store: Store,
  writer: RunWriter,
  step: number,
  metadata: Metadata,
): Promise<void> {
  await setMetadata(writer.db, writer.run, step, metadata);
  if (step === 0 && TENANT in metadata) await coverRun(store, writer);
}

async function mark({ db, run, tree }: RunWriter, tenant: string | undefined): Promise<void> {
  if (run.attributes.budgetOf === tenant) return;
  run.attributes.budgetOf = tenant;
  for (const id of run.attributes.hasChildren ? await liveChildrenOf(db, run.id) : [])
    await mark(await tree.open(id), tenant);
}

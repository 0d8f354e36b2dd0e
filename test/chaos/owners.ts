import { setTimeout as sleep } from 'node:timers/promises';
import type { Client } from 'perdure/client';
import { type Ledger, only } from './ledger.js';
import { patiently } from './patiently.js';
import { costOf, MAX_TOKENS, type Tenant } from './workload.js';

/** The first cap has room for one request, so every tenant that makes two reaches it. */
const FIRST_CAP_USD = costOf(MAX_TOKENS);
/** This lets five requests run at once, so that a tenant's runs keep pace with the others. */
const RAISE_USD = 4;
/** An owner leaves a cap in force for this long after a run has met it, so that other runs meet it too. */
const RAISE_AFTER_MS = 1000;
/** A request that outlives its run streams for ten seconds at most, and a dead worker's reservation lasts for 15. */
const SETTLING_MS = 30_000;

/** The tenants' owners, who set their budgets, watch them, and raise them when runs are stopped. */
export class Owners {
  readonly #budgets: Client['budgets'];
  readonly #ledger: Ledger;
  readonly #tenants: Tenant[];
  /** The raises, by tenant and by the cap that each replaces. */
  readonly #raises = new Map<string, Promise<void>>();

  constructor(budgets: Client['budgets'], ledger: Ledger, tenants: Tenant[]) {
    this.#budgets = budgets;
    this.#ledger = ledger;
    this.#tenants = tenants;
  }

  async setFirstCaps(): Promise<void> {
    for (const tenant of this.#tenants)
      await this.#set(tenant, FIRST_CAP_USD, AbortSignal.timeout(SETTLING_MS));
  }

  /** Replaces a cap that has stopped a run. It does so once, however many runs the cap has stopped. */
  raise(tenant: Tenant, capUsd: number, signal: AbortSignal): Promise<void> {
    const key = `${tenant.name}/${capUsd}`;
    const raising = this.#raises.get(key) ?? this.#raiseAfter([...this.#raises], tenant, capUsd, signal);
    this.#raises.set(key, raising);
    return raising;
  }

  async #raiseAfter(earlier: [string, Promise<void>][], tenant: Tenant, capUsd: number, signal: AbortSignal) {
    // An earlier raise that an outage has interrupted is repeated, and must not lower this one.
    for (const [key, raising] of earlier) if (key.startsWith(`${tenant.name}/`)) await raising;
    await sleep(RAISE_AFTER_MS);
    // This raise would wake a run that the last one has missed, and so would hide that.
    while (this.#hasRunPausedBelow(tenant, capUsd)) await sleep(250, undefined, { signal });
    await this.#set(tenant, Number((capUsd + RAISE_USD).toFixed(2)), signal);
  }

  #hasRunPausedBelow({ name }: Tenant, capUsd: number): boolean {
    const open = new Set<string>();
    for (const { event } of only(this.#ledger.read(), 'event')) {
      if (event.type === 'wait-decided' || event.type === 'wait-closed') open.delete(event.waitId);
      if (
        event.type === 'wait-opened' &&
        event.wait.tenant === name &&
        Object(event.wait.args).costUsd < capUsd
      )
        open.add(event.wait.id);
    }
    return open.size > 0;
  }

  async #set({ name, onExceeded }: Tenant, capUsd: number, signal: AbortSignal): Promise<void> {
    this.#ledger.add({ type: 'cap-sent', tenant: name, capUsd });
    await patiently(signal, () => this.#budgets.set(name, { costUsd: capUsd, per: 'month', onExceeded }));
  }

  /** Reads every budget twice a second, until `over` has aborted. */
  async watch(over: AbortSignal): Promise<void> {
    for (; !over.aborted; await sleep(500)) {
      await this.#read(over).catch((error) => {
        if (!over.aborted) throw error;
      });
    }
  }

  /** Reads every budget until nothing is reserved, or until every reservation should have ended. */
  async readWhenSettled(): Promise<void> {
    const giveUpAt = Date.now() + SETTLING_MS;
    while ((await this.#read(AbortSignal.timeout(SETTLING_MS))) && Date.now() < giveUpAt) await sleep(500);
  }

  /** Notes each budget that has changed, and returns whether anything is reserved. */
  async #read(signal: AbortSignal): Promise<boolean> {
    const budgets = await patiently(signal, () => this.#budgets.list({ limit: 1000 }));
    const readings = only(this.#ledger.read(), 'budget-read');
    for (const { tenant, spent, reserved } of budgets) {
      const last = readings.findLast((reading) => reading.tenant === tenant);
      if (last?.spentUsd !== spent.costUsd || last.reservedUsd !== reserved.costUsd)
        this.#ledger.add({
          type: 'budget-read',
          tenant,
          spentUsd: spent.costUsd,
          reservedUsd: reserved.costUsd,
        });
    }
    return budgets.some(({ reserved }) => reserved.costUsd > 0);
  }
}

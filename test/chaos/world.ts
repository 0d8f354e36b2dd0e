import type { Storm } from './faults.js';
import type { Fleet } from './fleet.js';
import type { Ledger } from './ledger.js';
import type { Owners } from './owners.js';

/** What every simulated user is given. */
export interface World extends Fleet {
  seed: number;
  ledger: Ledger;
  storm: Storm;
  owners: Owners;
  /** Aborts when the runs have had their time. */
  signal: AbortSignal;
}

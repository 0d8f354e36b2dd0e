import { messageOf, PerdureError } from '../agent/types/errors.js';
import { optionsSchema, parseOrThrow, stringOption } from '../schema/options.js';
import { clearDue, listDue, markDue } from '../store/records/consent-waits.js';
import {
  deleteGrant,
  type GrantOwner,
  type GrantRecord,
  grantLock,
  grantsOf,
} from '../store/records/grants.js';
import { decide } from '../workflows/definitions.js';
import type { Grant, Grants } from './grant-types.js';
import { recordCallback } from './record-callback.js';
import type { RunLookup } from './run-lookup.js';

const SIGNALS_AT_ONCE = 20;
const ownerFields = { user: stringOption, tenant: stringOption };
const listSchema = optionsSchema<GrantOwner>(ownerFields);
const deleteSchema = optionsSchema<GrantOwner & { service?: string }>({
  ...ownerFields,
  service: stringOption,
});

export function clientGrants(lookup: RunLookup): Grants {
  const { store } = lookup;

  function find(owner: GrantOwner, method: string) {
    if (!owner?.user) throw new PerdureError('invalid_input', `grants.${method} needs a user.`);
    return store.read((db) => grantsOf(db, owner));
  }

  return {
    async list(owner) {
      parseOrThrow(listSchema, owner, 'grants.list');
      const grants = (await find(owner, 'list')).map(({ grant }) => toPublicGrant(grant));
      return grants.sort((a, b) => `${a.service} ${a.server}`.localeCompare(`${b.service} ${b.server}`));
    },
    async delete(owner) {
      parseOrThrow(deleteSchema, owner, 'grants.delete');
      const found = await find(owner, 'delete');
      const ids = found.filter(({ grant }) => (owner.service ?? grant.service) === grant.service);
      for (const { id } of ids) {
        await store.write(async (db) => {
          await deleteGrant(db, id);
          // The links of these waits no longer work, so their runs are woken to ask again.
          await markDue(db, id, { approved: true, note: 'The consent link was withdrawn.' });
        }, grantLock(id));
      }
      for (const { id } of ids) await sendDueDecisions(lookup, id);
      return ids.length;
    },
    async handleCallback(url, { caller } = {}) {
      const query = new URLSearchParams(/\?([^#]*)/.exec(String(url))?.[1]);
      const { status, grantId } = await recordCallback(store, query, caller);
      if (grantId !== undefined) await sendDueDecisions(lookup, grantId);
      return { status };
    },
  };
}

function toPublicGrant({ user, tenant, service, server, tokens }: GrantRecord): Grant {
  const state = tokens ? 'active' : 'pending';
  return { user, tenant, service, server, state, scope: tokens?.grantedScope, grantedAt: tokens?.grantedAt };
}

async function sendDueDecisions({ store, temporal }: RunLookup, grantId: string): Promise<void> {
  const due = await store.read((db) => listDue(db, grantId));
  while (due.length > 0) {
    const sending = due.splice(0, SIGNALS_AT_ONCE).map(async ({ runId, waitId, decision }) => {
      // With a fixed id, a signal that is sent twice counts as one.
      await temporal.signal(runId, decide.name, { ...decision, waitId, signalId: `consent/${waitId}` });
      await store.write((db) => clearDue(db, waitId), grantLock(grantId));
    });
    const failed = (await Promise.allSettled(sending)).find((result) => result.status === 'rejected');
    if (!failed) continue;
    const message = `The change is stored, but the runs that wait for consent were not all woken. Repeat the callback, or approve their waits. ${messageOf(failed.reason)}`;
    throw new PerdureError('temporal_unavailable', message, { retryable: true });
  }
}

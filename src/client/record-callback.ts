/**
 * Checks an OAuth callback against its consent link, and stores what it says. The process that gets the callback has neither
 * the agents nor the client secret, so it leaves the code in the grant, for a worker to exchange.
 *
 * A callback that fails a check changes nothing, so it cannot use up the link.
 */
import { storeTime } from '../store/clock.js';
import { markDue } from '../store/records/consent-waits.js';
import {
  type Authority,
  type ConsentLink,
  findGrant,
  type GrantRecord,
  grantLock,
  parseState,
  saveGrant,
} from '../store/records/grants.js';
import type { Store } from '../store/store.js';
import type { Db } from '../store/tables.js';
import type { ConsentStatus } from './grant-types.js';

const MAX_CODE_LENGTH = 8192;
const TEMPORARY_ERRORS = ['server_error', 'temporarily_unavailable'];
/** A note repeats only these errors, because it reaches the model and anybody who has the link can write a callback. */
const KNOWN_ERRORS = [
  'access_denied',
  'invalid_request',
  'invalid_scope',
  'invalid_target',
  'unauthorized_client',
  'unsupported_response_type',
];

interface Caller {
  name: string;
  tenant?: string;
}

/** Returns the id of the grant if its waits may have decisions due. */
export async function recordCallback(
  store: Store,
  query: URLSearchParams,
  caller: Caller | undefined,
): Promise<{ status: ConsentStatus; grantId?: string }> {
  const ids = parseState(query.get('state') ?? '');
  const hasRepeats = ['state', 'code', 'error', 'iss'].some((name) => query.getAll(name).length > 1);
  if (!ids || hasRepeats) return { status: 'invalid' };
  const { grantId, linkId } = ids;
  const findLink = (grant: GrantRecord | undefined) => grant?.links.find(({ id }) => id === linkId);
  // Anybody can send a callback, so one that belongs to no link does not get as far as a write.
  if (!findLink(await store.read((db) => findGrant(db, grantId)))) return { status: 'invalid' };

  return store.write(async (db) => {
    const grant = await findGrant(db, grantId);
    const link = findLink(grant);
    if (!grant || !link) return { status: 'invalid' };
    if (!admits(grant, link, caller)) return { status: 'wrong-user' };
    return { status: await applyCallback(db, grantId, grant, link, query), grantId };
  }, grantLock(grantId));
}

function admits({ user, tenant }: GrantRecord, { verifyUser }: ConsentLink, caller?: Caller): boolean {
  if (verifyUser === false) return true;
  if (!caller) return !verifyUser;
  // A caller who has no tenant may start runs for any tenant.
  return caller.name === user && (caller.tenant === undefined || caller.tenant === tenant);
}

async function applyCallback(
  db: Db,
  grantId: string,
  grant: GrantRecord,
  link: ConsentLink,
  query: URLSearchParams,
): Promise<ConsentStatus> {
  const { request } = link;
  if (!request) return 'used';
  const [code, error, iss] = ['code', 'error', 'iss'].map((name) => query.get(name) ?? undefined);
  if (!isFromIssuer(request.authority, iss)) return 'invalid';
  if (!error && (!code || code.length > MAX_CODE_LENGTH)) return 'invalid';
  if (error && TEMPORARY_ERRORS.includes(error)) return 'unavailable';

  let status: ConsentStatus;
  link.request = undefined;
  if (link.expiresAt <= (await storeTime(db)).getTime()) {
    status = 'expired';
    await markDue(db, grantId, { approved: true, note: 'The consent link had expired.' }, link.id);
  } else if (error || !code) {
    status = 'denied';
    const note = `${grant.service} answered ${KNOWN_ERRORS.find((known) => known === error) ?? 'with an error'}.`;
    await markDue(db, grantId, { approved: false, note }, link.id);
  } else {
    status = 'granted';
    grant.answer = { code, iss: request.authority.issuer && iss, request };
    // Somebody who has an earlier link must not be able to replace the account that the user has just chosen.
    for (const other of grant.links) other.request = undefined;
    await markDue(db, grantId, { approved: true, note: 'The user has consented.' });
  }
  await saveGrant(db, grantId, grant);
  return status;
}

/** The check of RFC 9207, which keeps one provider's code from being sent to another. */
function isFromIssuer({ issuer, sendsIssuer }: Authority, iss: string | undefined): boolean {
  return issuer === undefined || (iss === undefined ? !sendsIssuer : iss === issuer);
}

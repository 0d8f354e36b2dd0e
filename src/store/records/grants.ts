/**
 * A grant is all that is known of one user's consent to one service: the tokens, the consent links that are out, and a code
 * that a callback has delivered. It is one encrypted value, so every change to it is atomic.
 *
 * Every change holds `grantLock`. Take it after a tree's lock, and never before.
 */
import { PerdureError } from '../../agent/types/errors.js';
import { hashOf, unpack } from '../content/packing.js';
import type { Db } from '../tables.js';

/** Two tenants may have users of the same name. */
export interface GrantOwner {
  tenant?: string;
  user: string;
}

/** The authorization server that a consent was asked of, and the client that asked. A configured secret is not stored. */
export interface Authority {
  /** It is undefined if the provider has no metadata and no issuer is configured. */
  issuer?: string;
  /** The provider has promised to name itself in each callback (RFC 9207). */
  sendsIssuer?: boolean;
  tokenUrl: string;
  authMethods?: string[];
  client: { client_id: string; client_secret?: string; token_endpoint_auth_method?: string };
  /** The resource indicator (RFC 8707). */
  resource?: string;
}

/** What the exchange of a code needs from the request that led to it. */
export interface AuthorizationRequest {
  authority: Authority;
  redirectUrl: string;
  verifier: string;
  scope?: string;
}

export interface ConsentLink {
  /** The hash of the link's `state`. */
  id: string;
  url: string;
  expiresAt: number;
  verifyUser?: boolean;
  /** It is removed when the link has been used. */
  request?: AuthorizationRequest;
}

export interface Tokens {
  authority: Authority;
  accessToken: string;
  refreshToken?: string;
  /** The tokens that these have replaced. They may still be valid, so they are still redacted. */
  replaced?: string[];
  /** When the access token is to be replaced, which is shortly before it expires. */
  staleAt?: number;
  requestedScope?: string;
  grantedScope?: string;
  grantedAt: string;
}

/** Its times are milliseconds on the store's clock. */
export interface GrantRecord extends GrantOwner {
  service: string;
  /** The origin of the MCP server that the grant is for. */
  server?: string;
  tokens?: Tokens;
  links: ConsentLink[];
  /** A code that no worker has exchanged yet. */
  answer?: { code: string; iss?: string; request: AuthorizationRequest };
  /** The OAuth error with which the provider last refused a code. */
  refusal?: string;
  /** The worker that is talking to the authorization server. */
  lease?: { holder: string; until: number };
}

export function grantLock(id: string): string {
  return `\tgrant/${id}`;
}

function ownerKey({ tenant, user }: GrantOwner): string {
  return hashOf(JSON.stringify([tenant ?? null, user]));
}

export async function findGrant(db: Db, id: string): Promise<GrantRecord | undefined> {
  const row = await db.selectFrom('grants').select('body').where('id', '=', id).executeTakeFirst();
  return row && unpack<GrantRecord>(db, row.body);
}

export async function grantsOf(db: Db, owner: GrantOwner): Promise<{ id: string; grant: GrantRecord }[]> {
  const rows = await db.selectFrom('grants').selectAll().where('owner', '=', ownerKey(owner)).execute();
  return Promise.all(rows.map(async ({ id, body }) => ({ id, grant: await unpack<GrantRecord>(db, body) })));
}

export async function saveGrant(db: Db, id: string, grant: GrantRecord): Promise<void> {
  if (db.keyring.writingId === undefined)
    throw new PerdureError('internal', 'A grant cannot be stored without an encryption key.');
  // `pack` would move a long token into a blob, which would outlast the grant.
  const body = db.keyring.seal(Buffer.from(`\n${JSON.stringify(grant)}`));
  await db
    .insertInto('grants')
    .values({ id, owner: ownerKey(grant), body })
    .onConflict((conflict) => conflict.column('id').doUpdateSet({ body }))
    .execute();
}

export async function deleteGrant(db: Db, id: string): Promise<void> {
  await db.deleteFrom('grants').where('id', '=', id).execute();
}

/** A link's `state` names its grant, so that the callback can find it. `secret` is what makes it unguessable. */
export function toState(grantId: string, secret: string): string {
  return `${grantId}.${secret}`;
}

export function parseState(state: string): { grantId: string; linkId: string } | undefined {
  const [, grantId] = /^([\w-]{43})\.[\w-]{43}$/.exec(state) ?? [];
  return grantId === undefined ? undefined : { grantId, linkId: hashOf(state) };
}

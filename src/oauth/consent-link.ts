import { randomBytes } from 'node:crypto';
import { isStrictScopeSuperset } from '@modelcontextprotocol/client';
import type { TokenRequest } from '../agent/types/oauth.js';
import { hashOf } from '../store/content/packing.js';
import { type ConsentLink, type GrantRecord, toState } from '../store/records/grants.js';
import { type GrantHandle, type GrantView, viewGrant, withGrantLease } from './grant-lease.js';
import { requestAuthorization } from './provider-requests.js';
import type { ConsentNeed } from './resolve-token.js';

/** Used and expired links are remembered, so that their callbacks can still wake the waits that show them. */
const LINKS_KEPT = 20;

/**
 * Finds or makes a link that asks for what is needed. The runs of one user share a link for the first half of its life.
 * Returns undefined if the grant has changed since the need arose.
 */
export async function consentLinkFor(
  handle: GrantHandle,
  tokenRequest: TokenRequest,
  need: ConsentNeed,
): Promise<ConsentLink | undefined> {
  const { linkLifetimeMs, redirectUrl, verifyUser } = tokenRequest.service;
  const findLink = ({ grant, now }: GrantView) =>
    grant.links.findLast(
      (link) =>
        link.request?.redirectUrl === redirectUrl &&
        link.verifyUser === verifyUser &&
        link.expiresAt - now > linkLifetimeMs / 2 &&
        !isStrictScopeSuperset(need.scope, link.request.scope),
    );
  let made: ConsentLink | undefined;
  await withGrantLease(
    handle,
    (view) => isStillNeeded(view.grant, need) && !findLink(view),
    async ({ now }) => {
      const state = toState(handle.id, randomBytes(32).toString('base64url'));
      const authorization = await requestAuthorization(tokenRequest, { ...need, state });
      const link = { ...authorization, id: hashOf(state), expiresAt: now + linkLifetimeMs, verifyUser };
      made = link;
      return ({ grant }) => {
        grant.links = [...grant.links.filter(({ id }) => id !== link.id), link].slice(-LINKS_KEPT);
      };
    },
  );
  return made ?? findLink(await handle.store.read((db) => viewGrant(db, handle)));
}

/** False once a callback has left a code, or the tokens have changed. */
export function isStillNeeded({ answer, tokens }: GrantRecord, need: ConsentNeed): boolean {
  return !answer && tokens?.accessToken === need.accessToken;
}

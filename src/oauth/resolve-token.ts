/**
 * Gets a usable access token out of a grant, if that can be done without the user: it exchanges a code that a callback has
 * left, and refreshes a token that has expired or been refused.
 *
 * Each step reads the grant afresh, and stores its outcome only if the code or the token that it began with is still there.
 * So a worker may die, or another may get there first, between any two steps.
 */
import {
  computeScopeUnion,
  extractWWWAuthenticateParams,
  isStrictScopeSuperset,
  type OAuthTokens,
} from '@modelcontextprotocol/client';
import { PerdureError } from '../agent/types/errors.js';
import type { Challenge, OAuthSettings } from '../agent/types/oauth.js';
import type { GrantRecord, Tokens } from '../store/records/grants.js';
import { type GrantHandle, viewGrant, withGrantLease } from './grant-lease.js';
import { exchangeCode, refreshTokens } from './provider-requests.js';

const EXPIRY_MARGIN_MS = 30_000;

export interface Rejection extends Challenge {
  /** The token that was sent, if there was one. */
  accessToken: string | undefined;
  /** The token was itself the replacement for a refused one, so refreshing again will not help. */
  isRepeated?: boolean;
}

/** What to ask the user for. */
export interface ConsentNeed {
  scope: string | undefined;
  resourceMetadataUrl: URL | undefined;
  /** The access token that the grant had when this need arose. */
  accessToken: string | undefined;
  refusal: GrantRecord['refusal'];
}

export async function resolveToken(
  handle: GrantHandle,
  service: OAuthSettings,
  rejection?: Rejection,
): Promise<{ tokens: Tokens } | { need: ConsentNeed }> {
  const demanded = rejection ? parseChallenge(rejection) : {};
  // A token that this call has fetched is used even if its life is so short that it is stale already.
  let isFresh = false;
  for (;;) {
    const { grant, now } = await handle.store.read((db) => viewGrant(db, handle));
    const { tokens, answer, refusal } = grant;
    if (answer) {
      isFresh = await exchange(handle, service, answer);
      continue;
    }
    const need = {
      scope: computeScopeUnion(service.scope, tokens?.requestedScope, demanded.scope),
      resourceMetadataUrl: demanded.resourceMetadataUrl,
      accessToken: tokens?.accessToken,
      refusal,
    };
    if (!tokens || isStrictScopeSuperset(service.scope, tokens.requestedScope)) return { need };

    const refused = rejection?.accessToken === tokens.accessToken ? rejection : undefined;
    if (refused?.status === 403) {
      if (isStrictScopeSuperset(demanded.scope, tokens.grantedScope)) return { need };
      throw new PerdureError(
        'tool_failed',
        `${service.name} answered insufficient_scope, and named no scope that "${grant.user}" has not granted already.`,
      );
    }
    if (refused && (isFresh || refused.isRepeated)) return { need };
    const isStale = !isFresh && tokens.staleAt !== undefined && tokens.staleAt <= now;
    if (!refused && !isStale) return { tokens };
    isFresh = await refresh(handle, service, tokens);
  }
}

function parseChallenge({ header }: Challenge): ReturnType<typeof extractWWWAuthenticateParams> {
  return extractWWWAuthenticateParams(new Response(null, { headers: { 'www-authenticate': header } }));
}

function exchange(
  handle: GrantHandle,
  service: OAuthSettings,
  answer: NonNullable<GrantRecord['answer']>,
): Promise<boolean> {
  const isCurrent = ({ grant }: { grant: GrantRecord }) =>
    grant.answer?.request.verifier === answer.request.verifier;
  return withGrantLease(handle, isCurrent, async () => {
    const reply = await exchangeCode(service, answer);
    return ({ grant, now }) => {
      if (!isCurrent({ grant })) return;
      grant.answer = undefined;
      grant.refusal = 'refusal' in reply ? reply.refusal : undefined;
      if ('refusal' in reply) return;
      const { authority, scope } = answer.request;
      const consent = { authority, requestedScope: scope, grantedScope: scope };
      const grantedAt = new Date(now).toISOString();
      grant.tokens = toTokens({ ...consent, grantedAt }, reply.tokens, grant.tokens, now);
    };
  });
}

/** Replaces an access token, or removes the grant's tokens if that cannot be done without the user. */
function refresh(handle: GrantHandle, service: OAuthSettings, old: Tokens): Promise<boolean> {
  // A provider may answer a refresh with the same access token, so the other fields are compared too.
  const isCurrent = ({ grant: { tokens } }: { grant: GrantRecord }) =>
    tokens?.accessToken === old.accessToken &&
    tokens.refreshToken === old.refreshToken &&
    tokens.staleAt === old.staleAt;
  return withGrantLease(handle, isCurrent, async () => {
    const reply = old.refreshToken
      ? await refreshTokens(service, old.authority, old.refreshToken)
      : undefined;
    return ({ grant, now }) => {
      if (isCurrent({ grant }))
        grant.tokens = reply && 'tokens' in reply ? toTokens(old, reply.tokens, old, now) : undefined;
    };
  });
}

function toTokens(
  consent: Omit<Tokens, 'accessToken'>,
  { access_token, refresh_token, expires_in, scope }: OAuthTokens,
  old: Tokens | undefined,
  now: number,
): Tokens {
  const lifeMs = expires_in ? expires_in * 1000 : undefined;
  return {
    ...consent,
    accessToken: access_token,
    refreshToken: refresh_token || consent.refreshToken,
    replaced: [old?.accessToken, old?.refreshToken].filter((token) => token !== undefined),
    staleAt: lifeMs === undefined ? undefined : now + lifeMs - Math.min(EXPIRY_MARGIN_MS, lifeMs / 2),
    grantedScope: scope ?? consent.grantedScope,
  };
}

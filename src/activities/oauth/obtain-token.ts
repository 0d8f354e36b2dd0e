/** Gets the token of a run's user for a service, and suspends the attempt at a consent wait if only the user can help. */

import { OutcomeUnknown, PerdureError } from '../../agent/types/errors.js';
import type { TokenRequest, UserToken } from '../../agent/types/oauth.js';
import { consentLinkFor, isStillNeeded } from '../../oauth/consent-link.js';
import type { GrantHandle } from '../../oauth/grant-lease.js';
import { type ConsentNeed, type Rejection, resolveToken } from '../../oauth/resolve-token.js';
import { hashOf } from '../../store/content/packing.js';
import { addConsentWait, consentWaitsOf } from '../../store/records/consent-waits.js';
import { type ConsentLink, findGrant, grantLock, type Tokens } from '../../store/records/grants.js';
import { tenantOf } from '../../store/records/tenant.js';
import type { StepContext } from '../context/step-context.js';

/** How many links one step or one call may show for a service, before the service is taken to accept no token at all. */
const MAX_LINKS = 3;
/** An approval that comes without consent opens another wait with the same link. */
const MAX_WAITS = 10;

export async function obtainToken(
  stepContext: StepContext,
  request: TokenRequest,
  rejection: Rejection | undefined,
): Promise<UserToken> {
  const handle = await grantHandleFor(stepContext, request);
  const grantId = handle.id;
  for (;;) {
    const found = await resolveToken(handle, request.service, rejection);
    if ('tokens' in found)
      return { grantId, accessToken: found.tokens.accessToken, secrets: secretsOf(found.tokens) };
    // An MCP server's challenge says where and for what to ask, so the server is tried without a token first.
    if (request.server !== undefined && !rejection) return { grantId, accessToken: undefined, secrets: [] };
    await checkMayAsk(stepContext, request, handle, found.need);
    const link = await consentLinkFor(handle, request, found.need);
    if (link) await waitForConsent(stepContext, request, handle, found.need, link);
  }
}

async function grantHandleFor(
  { worker: { store }, run, ctx }: StepContext,
  { service, server }: TokenRequest,
): Promise<GrantHandle> {
  const { name, issuer, tokenUrl, clientId } = service;
  const user = ctx.requester;
  if (!user)
    throw failure(`${name} acts for a user, but run "${run.id}" has none. Start the run with a requester.`);
  if (store.keyring.writingId === undefined) {
    throw failure(
      `Tokens for ${name} are only stored encrypted, and this worker has no key. Make one with "perdure data key", and set PERDURE_ENCRYPTION_KEYS for every worker, server and client.`,
    );
  }
  const tenant = await store.read((db) => tenantOf(db, run));
  // The provider and the client are part of the id, so that after a change of either, no secret goes to the old provider.
  const id = hashOf(JSON.stringify([tenant, user, name, server, issuer, tokenUrl, clientId]));
  const blank = { tenant, user, service: name, server: server && new URL(server).origin, links: [] };
  return { store, id, blank, signal: ctx.signal };
}

/** Throws if the attempt may not wait for consent, or has done so often enough. */
async function checkMayAsk(
  { run, ctx, suspension }: StepContext,
  { service: { name }, isOptional, isRestartable }: TokenRequest,
  { store, id, blank: { user } }: GrantHandle,
  { refusal }: ConsentNeed,
): Promise<void> {
  const missing = `"${user}" has to consent to ${name}`;
  const earlier = await store.read((db) => consentWaitsOf(db, run.id, id));
  if (isOptional && earlier.some(({ wait, isOptional: was }) => was && wait.decision?.approved === false))
    throw failure(`"${user}" has not let the agent use ${name}.`);
  if (!suspension.isPossible) throw failure(`${missing}, and the run cannot wait for that here.`);
  if (suspension.started?.once && !isRestartable?.()) {
    throw new OutcomeUnknown(
      `${missing}, so a request of this call was not carried out. The call was not started again, because it may have acted before that request.`,
    );
  }
  const closed = earlier.filter(
    ({ open, call, wait }) =>
      !open &&
      call.step === ctx.step &&
      call.index === suspension.index &&
      wait.openedAt > (run.attributes.retriedAt ?? ''),
  );
  if (closed.length < MAX_WAITS && new Set(closed.map(({ wait }) => wait.url)).size < MAX_LINKS) return;
  const cause = refusal ? ` Its authorization server answered the last code with ${refusal}.` : '';
  throw failure(
    `"${user}" has been asked ${closed.length} times, and there is still no token that ${name} accepts.${cause}`,
  );
}

/** Suspends the attempt. Returns only if the grant has changed since it was read. */
function waitForConsent(
  { run, agent, suspension }: StepContext,
  { isOptional }: TokenRequest,
  { store, id: grantId, blank: { service, user } }: GrantHandle,
  need: ConsentNeed,
  { id: linkId, url }: ConsentLink,
): Promise<void> {
  return suspension.suspendIf(async ({ db }) => {
    // Either this transaction sees that the link has been used, or the callback sees this wait, and wakes the run.
    await store.lock(db, grantLock(grantId));
    const grant = await findGrant(db, grantId);
    const isUnused = grant?.links.some(({ id, request }) => id === linkId && request);
    if (!grant || !isUnused || !isStillNeeded(grant, need)) return undefined;
    return {
      wait: { kind: 'consent', service, user, url },
      key: linkId,
      policy: agent.waits,
      ...(isOptional && { isOptional }),
      onOpen: (waitId) => addConsentWait(db, { waitId, runId: run.id, grantId, linkId }),
    };
  });
}

/** The longest come first, so that redacting a part of a token does not leave the rest unrecognised. */
function secretsOf({ accessToken, refreshToken, replaced = [] }: Tokens): string[] {
  const forms = [accessToken, ...(refreshToken ? [refreshToken] : []), ...replaced].flatMap((token) => [
    token,
    encodeURIComponent(token.toWellFormed()),
    JSON.stringify(token).slice(1, -1),
    token.replaceAll('/', '\\/'),
  ]);
  return [...new Set(forms)].sort((a, b) => b.length - a.length);
}

function failure(message: string): PerdureError {
  return new PerdureError('tool_failed', message);
}

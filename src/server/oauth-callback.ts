import type { ConsentStatus } from '../client/grant-types.js';
import type { OpenRoute } from './open-route.js';

/** What the user's browser shows. No page repeats anything from the request. */
const PAGES: Record<ConsentStatus, [status: number, text: string]> = {
  granted: [200, 'Thank you. The agent can now go on, and you can close this page.'],
  denied: [200, 'The agent has not been given access. You can close this page.'],
  expired: [410, 'This link has expired. If the agent still needs access, it will ask with a new link.'],
  used: [409, 'This link has been used already. You can close this page.'],
  unavailable: [502, 'The service could not finish the request. Open the link again later.'],
  'wrong-user': [403, 'This link is for another user, or you are not signed in. Sign in, and open it again.'],
  invalid: [400, 'This link is not valid.'],
};

/** The `state` in the query proves that the request belongs to a consent link. */
export const OAUTH_CALLBACK_ROUTE: OpenRoute = {
  method: 'GET',
  path: '/oauth/callback',
  async handle({ request, client, identify }) {
    const outcome = await client.grants.handleCallback(request.url, { caller: await identify() });
    const [status, text] = PAGES[outcome.status];
    const headers = { 'content-type': 'text/plain; charset=utf-8', 'referrer-policy': 'no-referrer' };
    return new Response(`${text}\n`, { status, headers });
  },
};

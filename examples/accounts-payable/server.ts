// Serve this with: perdure serve --access examples/accounts-payable/server.ts
import { verify } from 'hono/jwt';
import { email, slack } from './notifiers.js';
import { people } from './people.js';
import { setting } from './settings.js';

const signOnSecret = setting('SIGN_ON_SECRET');

/** Finds the person to whom the company's single sign-on has issued the request's token. */
export async function authenticate({ headers }: Request) {
  const token = headers.get('authorization')?.replace(/^Bearer /, '') ?? '';
  const claims = await verify(token, signOnSecret, 'HS256').catch(() => undefined);
  return claims?.email ? people.find((person) => person.email === claims.email) : undefined;
}

export const channels = [slack.channel, email.channel];

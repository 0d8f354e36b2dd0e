/**
 * A link holds a signed token that names one wait, one person and the time at which it expires. The token grants nothing by
 * itself: the person's roles and groups are looked up each time that it is used. It also names the address that it was sent
 * to, so changing a person's address revokes their links.
 */
import { createHmac } from 'node:crypto';
import { sign, verify } from 'hono/jwt';
import { z } from 'zod';
import { toMillis } from '../../agent/types/policies.js';
import { anyValue, optionsSchema, parseOrThrow } from '../../schema/options.js';
import { forbidden, HttpError } from '../../server/http-error.js';
import { digest } from '../digest.js';
import { matches, secretsOption, secureUrl } from '../options.js';
import type { Directory } from '../people.js';
import type { LinkOptions, Person } from '../types.js';

const linkOptionsSchema = optionsSchema<LinkOptions>({
  url: anyValue,
  secret: secretsOption('a random secret of 32 characters or more', matches(/^\S{32,}$/)),
  expiresAfter: anyValue,
});

const claimsSchema = z.object({
  wait: z.string(),
  sub: z.string(),
  tenant: z.string().optional(),
  exp: z.number(),
});

export interface SignedLinks {
  /** The path of the page, under the handler's base path. */
  path: string;
  create(waitId: string, person: Person, tenant: string | undefined): Promise<string>;
  /** Says whom a token is for, and for which wait. Throws unless the token is valid now. */
  open(token: string): Promise<{ waitId: string; person: Person }>;
}

export function createSignedLinks(
  options: LinkOptions,
  notifier: { owner: string; name: string; directory: Directory; address: 'email' | 'slackId' },
): SignedLinks {
  const { owner, name, directory, address } = notifier;
  parseOrThrow(linkOptionsSchema, options, `${owner}: links`);
  const { origin, pathname } = secureUrl(`${owner}: links.url`, options.url);
  const lifetimeMs = toMillis(options.expiresAfter ?? '7d', `${owner}: links.expiresAfter`);
  const path = `/channels/${name}/link`;
  // Each notifier derives keys of its own, so no other token that is signed with the same secret passes for its link.
  const keys = [options.secret]
    .flat()
    .map((secret) => createHmac('sha256', secret).update(path).digest('hex'));
  const subjectOf = (person: Person) => digest(person.name, person.tenant ?? null, person[address] ?? null);

  return {
    path,
    async create(wait, person, tenant) {
      const exp = Math.ceil((Date.now() + lifetimeMs) / 1000);
      const token = await sign({ wait, sub: subjectOf(person), tenant, exp }, keys[0] as string, 'HS256');
      // The server logs the path of a request that fails, so the token is in the query.
      return `${origin}${pathname.replace(/\/$/, '')}${path}?token=${token}`;
    },
    async open(token) {
      // Hono would report an expiry before it had checked the signature.
      const checks = keys.map((key) => verify(token, key, { alg: 'HS256', exp: false }));
      const { data: claims } = claimsSchema.safeParse(await Promise.any(checks).catch(() => undefined));
      if (!claims) throw forbidden('This link is not valid. Check that all of it was copied.');
      if (claims.exp * 1000 <= Date.now())
        throw new HttpError(
          410,
          'expired',
          'This link has expired. Use a newer one, or decide in the console.',
        );
      const person = (await directory(claims.tenant)).find((each) => subjectOf(each) === claims.sub);
      if (!person)
        throw forbidden('The person whom this link was sent to is no longer known at that address.');
      return { waitId: claims.wait, person };
    },
  };
}

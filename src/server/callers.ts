/** Finds out who has made a request. */
import { createHash } from 'node:crypto';
import { z } from 'zod';
import { labelSchema, MAX_GROUPS } from '../agent/define/schemas.js';
import { invalidDefinition } from '../agent/types/errors.js';
import { parseOrThrow } from '../schema/options.js';
import { HttpError } from './http-error.js';
import type { Caller, HandlerOptions } from './types.js';

const MIN_TOKEN_LENGTH = 16;
const LOCAL: Caller = { name: 'local', roles: ['view', 'run', 'approve', 'operate'] };

export const callerSchema = z.object({
  name: labelSchema(200),
  roles: z.array(z.enum(['view', 'start', 'run', 'approve', 'operate'])),
  groups: z.array(z.string().max(200)).max(MAX_GROUPS).optional(),
  // A tenant's memory namespaces start with its name and a slash.
  tenant: z
    .string()
    .regex(/^[\w.:@-]{1,64}$/, 'Must be 1 to 64 letters, digits or any of "_.:@-"')
    .optional(),
});

const tokensSchema = z.array(
  z
    .strictObject({
      ...callerSchema.shape,
      token: z
        .string()
        .min(MIN_TOKEN_LENGTH, `Must have ${MIN_TOKEN_LENGTH} characters or more`)
        .regex(/^[!-~]*$/, 'Must be ASCII, with no spaces')
        .optional(),
      sha256: z
        .string()
        .regex(/^[\da-f]{64}$/i, 'Must be 64 hex digits')
        .optional(),
    })
    .refine(({ token, sha256 }) => !token !== !sha256, 'Needs either a token or its sha256'),
);

const sha256Of = (text: string) => createHash('sha256').update(text).digest('hex');

export function createAuthenticator(options: HandlerOptions): (request: Request) => Promise<Caller> {
  const { tokens, authenticate, local } = options;
  if (local && (tokens || authenticate))
    invalidDefinition(
      'A server with local: true asks for no credentials, so it takes no tokens and no authenticate.',
    );
  if (local) return async () => LOCAL;
  if (!tokens?.length && !authenticate)
    invalidDefinition(
      'A server needs tokens or authenticate or, if it listens on loopback alone, local: true.',
    );

  // Tokens are looked up by hash, so the time that a lookup takes does not reveal how close a guess was.
  const byHash = new Map<string, Caller>();
  for (const entry of parseOrThrow(tokensSchema, tokens ?? [], 'The list of tokens', 'invalid_definition')) {
    const { token, sha256, ...caller } = entry;
    const hash = sha256?.toLowerCase() ?? sha256Of(token ?? '');
    if (byHash.has(hash))
      invalidDefinition(`"${byHash.get(hash)?.name}" and "${caller.name}" have the same token.`);
    byHash.set(hash, caller);
  }

  return async (request) => {
    const [, token] = /^Bearer +(\S+)$/i.exec(request.headers.get('authorization') ?? '') ?? [];
    const known = token && byHash.get(sha256Of(token));
    if (known) return known;
    const found = await authenticate?.(request);
    if (found) return validateCaller(found);
    const message = token
      ? 'The token is not accepted.'
      : 'The request has no credentials that are accepted.';
    throw new HttpError(401, 'unauthenticated', message, { 'www-authenticate': 'Bearer' });
  };
}

/**
 * Validates what `authenticate` returned. Returns the same object, since the user's hooks may read its other
 * fields.
 */
export function validateCaller(caller: Caller): Caller {
  // A failed tenant lookup must not turn a tenant's user into an operator.
  if (typeof caller === 'object' && 'tenant' in caller && caller.tenant === undefined)
    throw new Error('authenticate gave a tenant that is undefined. For a caller with none, leave it out.');
  parseOrThrow(callerSchema, caller, 'The caller that authenticate gave', 'internal');
  return caller;
}

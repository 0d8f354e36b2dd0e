import type { RunContext } from '../../../agent/define/context.js';
import { messageOf } from '../../../agent/types/errors.js';
import { resolveKey } from '../../../models/keys.js';
import type { SandboxCredential } from '../options.js';

/**
 * The header to add, with the secrets to mask in responses. `problem` says why there is no credential, and
 * quotes no value.
 */
export type ResolvedCredential = { header: string; value: string; secrets: string[] } | { problem: string };

/**
 * A secret needs 8 characters, because a shorter secret would also match ordinary text and be masked there.
 */
const VALID_SECRET = /^[ -~]{8,8192}$/;

export async function resolveCredential(
  credential: SandboxCredential,
  ctx: RunContext,
): Promise<ResolvedCredential> {
  const { env, username } = credential;
  const source = env ?? 'The secret function';
  let found: unknown;
  try {
    found = env ? await resolveKey(undefined, env) : await credential.secret?.(ctx);
  } catch (error) {
    return {
      problem: env ? messageOf(error) : `${source} threw. Its message may hold a secret, and is not shown.`,
    };
  }
  const secret = typeof found === 'string' ? found.trim() : '';
  if (!secret) return { problem: env ? `Neither ${env} nor ${env}_FILE is set.` : `${source} gave no text.` };
  if (!VALID_SECRET.test(secret))
    return { problem: `${source} must give 8 to 8,192 printable ASCII characters.` };

  const header = credential.header?.toLowerCase() ?? 'authorization';
  if (username !== undefined) {
    const pair = Buffer.from(`${username}:${secret}`).toString('base64');
    return { header, value: `Basic ${pair}`, secrets: [secret, pair] };
  }
  const { prefix = header === 'authorization' ? 'Bearer ' : '' } = credential;
  return { header, value: prefix + secret, secrets: [secret] };
}

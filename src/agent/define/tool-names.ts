import { createHash } from 'node:crypto';

const LONGEST = 64;
const DIGEST_LENGTH = 12;
const ENDS_IN_DIGEST = new RegExp(`(^|_)[0-9a-f]{${DIGEST_LENGTH}}$`);

/**
 * The name that a model sees for a tool of a server or a toolset. It depends on no other tool, because a call may wait for
 * approval while the list changes. Transcripts and open waits hold these names, so the rule can never change.
 */
export function toolName(prefix: string | undefined, name: string): string {
  const full = prefix === undefined ? name : `${prefix}_${name}`;
  // A name that looks rewritten is rewritten too, or it could pass for the tool whose digest it carries.
  if (/^[\w-]+$/.test(full) && full.length <= LONGEST && !ENDS_IN_DIGEST.test(name)) return full;
  // UTF-8 would give every lone surrogate the same bytes.
  const digest = createHash('sha256').update(name, 'utf16le').digest('hex').slice(0, DIGEST_LENGTH);
  return `${full.replace(/[^\w-]/g, '_').slice(0, LONGEST - DIGEST_LENGTH - 1)}_${digest}`;
}

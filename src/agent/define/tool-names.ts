import { createHash } from 'node:crypto';

const LONGEST = 64;
const DIGEST_LENGTH = 12;
const ENDS_IN_DIGEST = new RegExp(`(^|_)[0-9a-f]{${DIGEST_LENGTH}}$`);

/**
 * The name that a model sees for a tool of a server or a toolset. The name does not depend on the other tools, because
 * the list may change while a call waits for approval. Transcripts and open waits store these names, so this rule must
 * never change.
 */
export function toolName(prefix: string | undefined, name: string): string {
  const full = prefix === undefined ? name : `${prefix}_${name}`;
  // A name that already ends in a digest is rewritten too. Otherwise it could collide with another tool's rewritten
  // name.
  if (/^[\w-]+$/.test(full) && full.length <= LONGEST && !ENDS_IN_DIGEST.test(name)) return full;
  // UTF-8 would give every lone surrogate the same bytes.
  const digest = createHash('sha256').update(name, 'utf16le').digest('hex').slice(0, DIGEST_LENGTH);
  return `${full.replace(/[^\w-]/g, '_').slice(0, LONGEST - DIGEST_LENGTH - 1)}_${digest}`;
}

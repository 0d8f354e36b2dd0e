import { McpFailure } from '../failure.js';

const MAX_PAGES = 1000;
const MAX_LIST_MIB = 32;

/** Joins the lists under `field` of every page. Paging stops at a cursor that has been seen before. */
export async function allPages(
  field: string,
  fetchPage: (params: { cursor?: string }) => Promise<Record<string, unknown>>,
): Promise<unknown[]> {
  const pages: unknown[][] = [];
  const cursors = new Set<string>();
  let size = 0;
  for (let params: { cursor?: string } = {}; pages.length < MAX_PAGES; ) {
    const { [field]: items, nextCursor } = await fetchPage(params);
    if (!Array.isArray(items)) throw new McpFailure(`answered with no list of ${field}`);
    size += sizeOf(items) + sizeOf(nextCursor);
    if (size > MAX_LIST_MIB * 2 ** 20)
      throw new McpFailure(`has a list of ${field} of more than ${MAX_LIST_MIB} MiB`, { retryable: false });
    pages.push(items);
    if (typeof nextCursor !== 'string' || cursors.has(nextCursor)) return pages.flat();
    cursors.add(nextCursor);
    params = { cursor: nextCursor };
  }
  throw new McpFailure(`has more than ${MAX_PAGES} pages of ${field}`, { retryable: false });
}

/**
 * About how many bytes a value takes as JSON. `JSON.stringify` would overflow the stack on one deeply nested
 * schema, and so fail the server's other tools too.
 */
function sizeOf(root: unknown): number {
  let size = 0;
  for (const pending = [root]; pending.length; ) {
    const value = pending.pop();
    size += typeof value === 'string' ? value.length + 3 : 3;
    if (typeof value !== 'object' || value === null) continue;
    if (!Array.isArray(value)) for (const key of Object.keys(value)) size += key.length + 3;
    for (const member of Object.values(value)) pending.push(member);
  }
  return size;
}

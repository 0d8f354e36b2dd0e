import { McpFailure } from '../failure.js';

const MAX_PAGES = 1000;

/** Joins the lists under `field` of every page. Paging stops at a cursor that has been seen before. */
export async function allPages(
  field: string,
  fetchPage: (params: { cursor?: string }) => Promise<Record<string, unknown>>,
): Promise<unknown[]> {
  const pages: unknown[][] = [];
  const cursors = new Set<string>();
  for (let params: { cursor?: string } = {}; pages.length < MAX_PAGES; ) {
    const { [field]: items, nextCursor } = await fetchPage(params);
    if (!Array.isArray(items)) throw new McpFailure(`answered with no list of ${field}`);
    pages.push(items);
    if (typeof nextCursor !== 'string' || cursors.has(nextCursor)) return pages.flat();
    cursors.add(nextCursor);
    params = { cursor: nextCursor };
  }
  throw new McpFailure(`has more than ${MAX_PAGES} pages of ${field}`, { retryable: false });
}

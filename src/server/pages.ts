import { z } from 'zod';
import type { Metadata } from '../agent/define/run-settings.js';
import { parseMetadata } from '../agent/define/schemas.js';
import { TENANT } from '../agent/types/labels.js';
import { parseJson } from '../files/parse-json.js';
import type { Access } from './access.js';
import { wholeNumberParam } from './route.js';

export const MAX_PAGE = 1000;
/** The smallest batch to fetch, once some items have been left out of a page as not visible. */
const BATCH = 200;

export const pageQuery = {
  limit: wholeNumberParam(1, MAX_PAGE).default(50),
  after: z.string().min(1).optional().describe('The `next` of the page before.'),
};

export const labelsQuery = z.string().optional().describe('Labels that a run must have, as a JSON object.');

export function pageSchema(item: z.ZodType) {
  return z.object({
    items: z.array(item),
    next: z.string().optional().describe('Missing when no more can follow.'),
  });
}

export function toPage<Item>(items: Item[], limit: number, cursorOf: (item: Item) => string | number) {
  const last = items.length < limit ? undefined : items.at(-1);
  return { items, ...(last !== undefined && { next: String(cursorOf(last)) }) };
}

/**
 * Returns a page of the items that a caller may see. The cursor is always a visible item, so it reveals no
 * other.
 */
export async function visiblePage<Item extends { id: string }>(
  { limit, after }: { limit: number; after?: string },
  signal: AbortSignal,
  fetch: (page: { limit: number; after?: string }) => Promise<Item[]>,
  isVisible: (item: Item) => Promise<boolean>,
) {
  const items: Item[] = [];
  for (let page = { limit, after }; items.length < limit && !signal.aborted; ) {
    const found = await fetch(page);
    for (const item of found) if (items.length < limit && (await isVisible(item))) items.push(item);
    if (found.length < page.limit) break;
    page = { limit: Math.max(limit, BATCH), after: found.at(-1)?.id };
  }
  return toPage(items, limit, ({ id }) => id);
}

/** Returns the caller's label filter, narrowed to its tenant so that the store does most of the filtering. */
export function labelsFor({ caller: { tenant } }: Access, requested?: string): Metadata {
  const labels = requested === undefined ? {} : parseMetadata(parseJson('metadata', requested));
  return tenant === undefined ? labels : { [TENANT]: tenant, ...labels };
}

import { countOf, type Fields, present, stringOf } from '../../../agent/types/json-fields.js';
import type { Citation } from '../../../agent/types/messages.js';

/**
 * Reads one citation from a provider's fields. An empty range is left out, so the citation covers the whole
 * text.
 */
export function parseCitation({
  url,
  title,
  quote,
  start,
  end,
}: Partial<Record<keyof Citation, unknown>>): Citation {
  const [from, to] = [countOf(start), countOf(end)];
  const hasRange = Number.isInteger(from) && Number.isInteger(to) && Number(to) > Number(from);
  const texts: Fields = { url, title, quote };
  for (const [name, value] of Object.entries(texts)) texts[name] = stringOf(value) || undefined;
  return { ...present(texts), ...(hasRange && { start: from, end: to }) };
}

/** The `citations` field of a text part, left out when there are none. */
export function citationsField(citations: Citation[]): { citations?: Citation[] } {
  const named = citations.filter(({ url, title, quote }) => url ?? title ?? quote);
  return named.length ? { citations: named } : {};
}

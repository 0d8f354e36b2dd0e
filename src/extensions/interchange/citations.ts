/**
 * Converts citations in both directions. Python counts a text's positions in code points, and JavaScript
 * counts UTF-16 units.
 */
import type { Citation } from '../../agent/types/messages.js';
import type { PydanticCitation } from './schemas.js';

export function importCitations(text: string, citations: readonly PydanticCitation[]): Citation[] {
  const points = [...text];
  const units = (position: number) => points.slice(0, position).join('').length;
  return citations.flatMap(({ sources, anchor }) =>
    sources.map(({ url, title, excerpts }) => ({
      ...(url && { url }),
      ...(title && { title }),
      ...(excerpts.length > 0 && { quote: excerpts.join('\n') }),
      ...(anchor && { start: units(anchor.start), end: units(anchor.end) }),
    })),
  );
}

export function exportCitations(text: string, citations: readonly Citation[]): PydanticCitation[] {
  const points = (position: number) => [...text.slice(0, Math.max(0, position))].length;
  return citations.map(({ url, title, quote, start = 0, end = 0 }) => ({
    sources: [{ kind: url ? 'web' : 'document', url, title, excerpts: quote ? [quote] : [] }],
    ...(points(start) < points(end) && {
      anchor: { kind: 'content', start: points(start), end: points(end) },
    }),
  }));
}

/**
 * The catalog holds what Perdure knows of each model, as data. It has one file for each maker or host, and
 * `retirements.ts`. To add a model, add one row to its maker's file. Every provider that serves the model
 * reads that row.
 *
 * A row's pattern is matched against the name in lower case, without the maker or the path that some
 * providers put before it. The first row that matches wins, so each maker's table ends with cautious defaults
 * for names that are newer than the catalog.
 */
import type { FullProfile } from './profile.js';

/** Where facts come from, and the day on which they were read there. */
export interface FactSource {
  name: string;
  date: string;
}

export interface CatalogRow<Facts = Partial<FullProfile>> {
  pattern: RegExp;
  facts: Facts;
  source: FactSource;
}

export const SOURCES = {
  pydanticAi: { name: 'pydantic-ai-slim 2.82.0, in profiles/, providers/ and models/', date: '2026-12-25' },
  claudeSonnet56: {
    name: 'https://platform.claude.com/docs/en/models/sonnet-5-6/migration-guide',
    date: '2026-12-25',
  },
  geminiDeprecations: {
    name: "https://ai.google.dev/gemini-api/docs/deprecations, with Gemini 2.0's day from Embabel's API reference",
    date: '2026-12-25',
  },
  /** Recorded replies test some of these rows. None of the rows was compared with an outside source. */
  earlierRelease: { name: 'Perdure 0.3.0', date: '2026-12-20' },
  cautiousDefault: { name: "what all of the maker's newest models accept", date: '2026-12-25' },
} satisfies Record<string, FactSource>;

export function rowsFrom<Facts = Partial<FullProfile>>(
  source: FactSource,
  rows: readonly (readonly [RegExp, NoInfer<Facts>])[],
): CatalogRow<Facts>[] {
  return rows.map(([pattern, facts]) => ({ pattern, facts, source }));
}

/** The facts of the first row that matches a model's name. */
export function factsOf<Facts>(rows: readonly CatalogRow<Facts>[], name: string): Facts | undefined {
  const bare = name.toLowerCase().replace(/^ft:|^.*\//, '');
  return rows.find(({ pattern }) => pattern.test(bare))?.facts;
}

export const LOW_TO_HIGH = ['low', 'medium', 'high'] as const;
export const LOW_TO_XHIGH = [...LOW_TO_HIGH, 'xhigh'] as const;
export const LOW_TO_MAX = [...LOW_TO_XHIGH, 'max'] as const;

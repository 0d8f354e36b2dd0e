import * as commonJs from './lazy-libraries.cjs';

const lazyLibraries = (commonJs as { default?: unknown }).default as {
  editDistance(): typeof import('damerau-levenshtein');
};

const MAX_COMPARED_LENGTH = 100;

/**
 * Finds the candidate that `given` is most likely a misspelling of. One edit is allowed for every three
 * characters, and at least one. Swapping two neighbouring characters counts as one edit.
 */
export function closestName(given: string, candidates: Iterable<string>): string | undefined {
  const editDistance = lazyLibraries.editDistance();
  const wanted = normalizeName(given).slice(0, MAX_COMPARED_LENGTH);
  let maxEdits = Math.max(1, Math.floor(wanted.length / 3));
  let closest: string | undefined;
  for (const candidate of candidates) {
    const name = normalizeName(candidate);
    // A comparison takes memory in the square of the longer name, so hopeless candidates are skipped.
    if (Math.abs(name.length - wanted.length) > maxEdits) continue;
    const edits = editDistance(wanted, name).steps;
    if (edits > maxEdits) continue;
    closest = candidate;
    maxEdits = edits - 1;
  }
  return closest;
}

/** Writes a sentence that offers the closest candidate, or lists all the candidates if none is close. */
export function suggestion(given: string, candidates: readonly string[]): string {
  const closest = closestName(given, candidates);
  if (closest !== undefined) return `Did you mean "${closest}"?`;
  return candidates.length ? `The choices are: ${candidates.join(', ')}.` : 'There are none.';
}

function normalizeName(name: string): string {
  return name.toLowerCase().replace(/[\s_-]/g, '');
}

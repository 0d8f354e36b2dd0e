/** The candidate that `given` is most likely a slip for, if any is close enough. */
export function closestName(given: string, candidates: Iterable<string>): string | undefined {
  const plain = (word: string) => word.toLowerCase().replace(/[\s_-]/g, '');
  const wanted = plain(given).slice(0, 100);
  let [best, least]: [string | undefined, number] = [
    undefined,
    Math.max(1, Math.floor(wanted.length / 3)) + 1,
  ];
  for (const candidate of candidates) {
    const edits = editsBetween(wanted, plain(candidate));
    if (edits < least) [best, least] = [candidate, edits];
  }
  return best;
}

/** A sentence that offers the near miss or, when there is none, all the candidates. */
export function suggestion(given: string, candidates: readonly string[]): string {
  const near = closestName(given, candidates);
  if (near !== undefined) return `Did you mean "${near}"?`;
  return candidates.length ? `The choices are: ${candidates.join(', ')}.` : 'There are none.';
}

/** Swapping two neighbours counts as one edit. */
function editsBetween(a: string, b: string): number {
  let [older, last]: [number[], number[]] = [[], Array.from({ length: b.length + 1 }, (_, at) => at)];
  for (let i = 1; i <= a.length; i++) {
    const row = [i];
    for (let j = 1; j <= b.length; j++) {
      const swapped = a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1];
      const ways = [last[j], row[j - 1], swapped ? older[j - 2] : undefined].map(
        (edits = Infinity) => edits + 1,
      );
      row.push(Math.min(...ways, (last[j - 1] ?? 0) + Number(a[i - 1] !== b[j - 1])));
    }
    [older, last] = [last, row];
  }
  return last[b.length] ?? 0;
}

/** A fence that is indented may be part of a YAML text, so it counts only on the first line. */
const FENCE = /(?:^\s*|\n)(?=```|~~~)/;

export const FENCE_MESSAGE =
  'This line is a Markdown code fence. Keep only what is between the fences, and remove them and any text around them.';

/** The line of a Markdown fence that was pasted along with some YAML or JSON. */
export function markdownFenceLine(text: string): number | undefined {
  const found = FENCE.exec(text);
  return found ? text.slice(0, found.index + found[0].length).split('\n').length : undefined;
}

/** An indented fence may be part of a YAML string, so it counts only at the start of the text. */
const FENCE = /(?:^\s*|\n)(?=```|~~~)/;

export const FENCE_MESSAGE =
  'This line is a Markdown code fence. Keep only what is between the fences, and remove them and any text around them.';

/** Returns the line of a Markdown code fence that was pasted along with some YAML or JSON. */
export function markdownFenceLine(text: string): number | undefined {
  const found = FENCE.exec(text);
  return found ? text.slice(0, found.index + found[0].length).split('\n').length : undefined;
}

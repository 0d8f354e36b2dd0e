/** What could move the cursor, restyle the terminal or reorder the text around it. */
const CONTROLS = /(?![\n\t])[\p{Cc}\p{Bidi_Control}\p{Zl}\p{Zp}]/gu;
/** Those, and whatever else takes no room or looks like a plain space. */
const UNSEEN = /(?![\n ])[\p{Cc}\p{Cf}\p{Z}\p{Default_Ignorable_Code_Point}]/gu;

/** Escaped and not dropped, so that a reader sees that something was there. */
function spellOut(character: string): string {
  return character
    .split('')
    .map((unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`)
    .join('');
}

/** Works on one character at a time, so a stream may be cut anywhere. */
export function safeText(text: string): string {
  return text.replaceAll('\r', '').replace(CONTROLS, spellOut);
}

export function safeLine(text: string): string {
  return safeText(text)
    .split(/[\n\t]/)
    .map((part) => part.trim())
    .filter(Boolean)
    .join(' ');
}

/** JSON that parses to exactly `value`, and in which every character can be seen. */
export function safeJson(value: unknown, indent = 0): string {
  return (JSON.stringify(value, null, indent) ?? 'null').replace(UNSEEN, spellOut);
}

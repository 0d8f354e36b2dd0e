/** Text from models, tools and callers is not trusted. These functions make it safe to print in a terminal. */

/** Matches the characters that could move the cursor, restyle the terminal or reorder the text around them. */
const CONTROLS = /(?![\n\t])[\p{Cc}\p{Bidi_Control}\p{Zl}\p{Zp}]/gu;
/** Matches those characters too, and any other that takes no room or looks like a plain space. */
const INVISIBLE = /(?![\n ])[\p{Cc}\p{Cf}\p{Z}\p{Default_Ignorable_Code_Point}]/gu;

/** Characters are escaped and not dropped, so that a reader sees that something was there. */
function escapeCharacter(character: string): string {
  return character
    .split('')
    .map((unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`)
    .join('');
}

/** Escapes control characters. It works on one character at a time, so a stream may be cut anywhere. */
export function safeText(text: string): string {
  return text.replaceAll('\r', '').replace(CONTROLS, escapeCharacter);
}

/** Like `safeText`, and also joins the text into one line. */
export function safeLine(text: string): string {
  return safeText(text)
    .split(/[\n\t]/)
    .map((part) => part.trim())
    .filter(Boolean)
    .join(' ');
}

/** Returns JSON that parses to exactly `value`, and in which every character is visible. */
export function safeJson(value: unknown, indent = 0): string {
  return (JSON.stringify(value, null, indent) ?? 'null').replace(INVISIBLE, escapeCharacter);
}

/**
 * Truncates text to at most `maxBytes` of UTF-8 without splitting a character, and ends it with an ellipsis if it was
 * cut.
 */
export function clip(text: string, maxBytes: number): string {
  const ELLIPSIS_BYTES = 3;
  let bytes = 0;
  let fits = 0;
  for (const character of text) {
    const point = character.codePointAt(0) ?? 0;
    bytes += point < 0x80 ? 1 : point < 0x800 ? 2 : point < 0x10000 ? 3 : 4;
    if (bytes > maxBytes) return `${text.slice(0, fits)}…`;
    if (bytes <= maxBytes - ELLIPSIS_BYTES) fits += character.length;
  }
  return text;
}

/** Replaces each secret in `text`. Very short secrets are skipped, because they would match ordinary words. */
export function redact(text: string, secrets: Iterable<string | undefined>): string {
  let safe = text;
  for (const secret of secrets) {
    if (secret !== undefined && secret.length >= 6) safe = safe.replaceAll(secret, '[redacted]');
  }
  return safe;
}

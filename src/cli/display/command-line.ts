import type { ConnectionFlags } from '../flags/common.js';
import { safeText } from './sanitize.js';

export function shellQuote(word: string): string {
  if (/^[\w@%+:,./-]+$/.test(word)) return word;
  if (safeText(word) === word && !word.includes('\n')) return `'${word.replaceAll("'", `'\\''`)}'`;
  // Spelling out the bytes keeps the command both exact and safe to show.
  return `$'${[...Buffer.from(word)].map((byte) => `\\x${byte.toString(16).padStart(2, '0')}`).join('')}'`;
}

/** Under npx or a package script, `perdure` is on the PATH only for as long as this process lasts. */
export function programName(): string {
  return process.env.npm_command ? 'npx perdure' : 'perdure';
}

/** A command to paste, which reaches the same Temporal and store as the one that prints it. */
export function commandLine(
  flags: ConnectionFlags,
  name: string,
  ids: string[],
  extra: string[] = [],
): string {
  const { address, namespace, taskQueue, store, home } = flags;
  const connection = Object.entries({ address, namespace, 'task-queue': taskQueue, store, home }).flatMap(
    ([flag, value]) => (value === undefined ? [] : [`--${flag}`, value]),
  );
  const options = [...extra, ...connection];
  const words = ids.some((id) => id.startsWith('-')) ? [...options, '--', ...ids] : [...ids, ...options];
  return [programName(), name, ...words.map(shellQuote)].join(' ');
}

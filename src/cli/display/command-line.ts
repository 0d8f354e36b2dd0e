import type { ConnectionFlags } from '../flags/common.js';
import { safeText } from './sanitize.js';

export function shellQuote(word: string): string {
  if (/^[\w@%+:,./-]+$/.test(word)) return word;
  if (safeText(word) === word && !word.includes('\n')) return `'${word.replaceAll("'", `'\\''`)}'`;
  // The word holds characters that are unsafe to print. Byte escapes keep the command exact and safe to show.
  return `$'${[...Buffer.from(word)].map((byte) => `\\x${byte.toString(16).padStart(2, '0')}`).join('')}'`;
}

/**
 * Returns what the user must type to run Perdure. Under npx or a package script, `perdure` is on the PATH only
 * while this process runs.
 */
export function programName(): string {
  return process.env.npm_command ? 'npx perdure' : 'perdure';
}

/**
 * Builds a command for the user to paste. It repeats the connection flags, so it reaches the same Temporal and
 * store.
 */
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

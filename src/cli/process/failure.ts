import { isAbsolute, relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { messageOf } from '../../agent/types/errors.js';
import { safeLine } from '../display/sanitize.js';
import { notifier } from '../hosting/observability.js';
import { Interrupted } from './signals.js';

/** Prints the one line that a failed command ends with, and returns its exit code. */
export function reportFailure(error: unknown, unexpected: boolean, logFormat?: 'json'): number {
  if (error instanceof Interrupted) return error.exitCode;
  const message = unexpected ? `Uncaught error: ${messageWithPlace(error)}` : messageOf(error);
  if (logFormat) notifier({ logFormat }, 'error')(message);
  else process.stderr.write(`perdure: ${safeLine(message)}\n`);
  return 1;
}

/** No stack trace is printed, so an error from the user's code names the line that threw it. */
export function messageWithPlace(error: unknown): string {
  const ours = fileURLToPath(new URL('../..', import.meta.url));
  const stack = error instanceof Error ? (error.stack ?? '') : '';
  for (const [, location = '', line] of stack.matchAll(/^\s+at (?:.*? \(|async )?(.+):(\d+):\d+\)?$/gm)) {
    const path = location.startsWith('file:') ? fileURLToPath(location) : location;
    if (isAbsolute(path) && !path.startsWith(ours) && !path.includes('node_modules'))
      return `${messageOf(error)} (${relative('.', path)}:${line})`;
  }
  return messageOf(error);
}

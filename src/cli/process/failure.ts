import { isAbsolute, relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { messageOf } from '../../agent/types/errors.js';
import { safeLine } from '../display/sanitize.js';
import { noticePrinter } from '../hosting/observability.js';
import { InterruptedError } from './signals.js';

/** Prints the error of a failed command on one line, and returns the exit code. */
export function reportFailure(error: unknown, unexpected: boolean, logFormat?: 'json'): number {
  if (error instanceof InterruptedError) return error.exitCode;
  const message = unexpected ? `Uncaught error: ${messageWithLocation(error)}` : messageOf(error);
  if (logFormat) noticePrinter({ logFormat }, 'error')(message);
  else process.stderr.write(`perdure: ${safeLine(message)}\n`);
  return 1;
}

/**
 * Returns the error's message, followed by the file and line of the user's code that threw it, if there is one. The
 * CLI prints no stack traces.
 */
export function messageWithLocation(error: unknown): string {
  const perdureRoot = fileURLToPath(new URL('../..', import.meta.url));
  const stack = error instanceof Error ? (error.stack ?? '') : '';
  for (const [, location = '', line] of stack.matchAll(/^\s+at (?:.*? \(|async )?(.+):(\d+):\d+\)?$/gm)) {
    const path = location.startsWith('file:') ? fileURLToPath(location) : location;
    if (isAbsolute(path) && !path.startsWith(perdureRoot) && !path.includes('node_modules'))
      return `${messageOf(error)} (${relative('.', path)}:${line})`;
  }
  return messageOf(error);
}

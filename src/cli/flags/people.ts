/**
 * The flags that name people: who asks for a run, and who decides its waits. Neither name is verified.
 *
 * The defaults keep one person at a terminal from approving their own run by accident. A new run's requester is the user.
 * Not every run has a requester, so the user's name is never assumed on a wait that has a rule for its approvers.
 */

import { userInfo } from 'node:os';
import type { Command } from 'commander';
import { PerdureError } from '../../agent/types/errors.js';
import { nonEmpty, repeatable } from './parsers.js';

export interface DeciderFlags {
  by?: string;
  group?: string[];
}

export interface RequesterFlags extends DeciderFlags {
  requester?: string;
}

export const GROUP_FLAG = [
  '--group <name>',
  'a group that the decider is in, for rules for approvers (repeatable)',
  repeatable,
] as const;
export const REQUESTER_FLAG = [
  '--requester <name>',
  'who asks for this, whom a rule may keep from approving it',
  nonEmpty,
] as const;

export function addDeciderFlags(command: Command): Command {
  return command
    .option(
      '--by <name>',
      'who decides (default: your user name, except under a rule for approvers)',
      nonEmpty,
    )
    .option(...GROUP_FLAG);
}

export function userName(): string | undefined {
  try {
    return userInfo().username;
  } catch {
    // A container may run under a user id that has no account.
    return process.env.USER || undefined;
  }
}

/** The requester of a message. It is no part of the message's identity, so the default is safe with `--id` too. */
export function senderOf({ requester, by }: RequesterFlags): string | undefined {
  return requester ?? by ?? userName();
}

/**
 * The requester of a new run. It is part of the run's input, which must be the same for everybody who repeats a command with
 * `--id`. So with `--id`, only a name that is on the command line is used.
 */
export function requesterOf(flags: RequesterFlags & { id?: string }): string | undefined {
  return flags.id === undefined ? senderOf(flags) : (flags.requester ?? flags.by);
}

/**
 * Starts a run for its requester, or attaches to it. Without `--requester`, it also attaches to a run that the same command
 * has started with another default, as when a command that had no `--id` is repeated with one.
 */
export async function startForRequester<Started>(
  flags: RequesterFlags & { id?: string },
  start: (requester: string | undefined) => Promise<Started>,
): Promise<Started> {
  const first = requesterOf(flags);
  const candidates = flags.requester === undefined ? new Set([first, undefined, userName()]) : [first];
  let conflict: unknown;
  for (const requester of candidates) {
    try {
      return await start(requester);
    } catch (error) {
      if (!(error instanceof PerdureError) || error.code !== 'run_conflict') throw error;
      conflict ??= error;
    }
  }
  throw conflict;
}

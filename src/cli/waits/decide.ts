/** What `approve`, `deny`, `answer` and `abort` share: their flags, finding the wait, and sending the decision. */

import type { Command } from 'commander';
import { PerdureError } from '../../agent/types/errors.js';
import type { Wait } from '../../agent/types/waits.js';
import type { Client, DecisionResult } from '../../client.js';
import { withClient, withDirectClient, withRunningTemporal } from '../connection.js';
import { paintFor, print, printJson } from '../display/streams.js';
import { JSON_FLAG, TIMEOUT_FLAG, type TimeoutFlags } from '../flags/common.js';
import { addDeciderFlags, type DeciderFlags } from '../flags/people.js';
import { invalidInput } from '../input/arguments.js';
import { sendAnswer, type UserAnswer } from './answers.js';
import { formatDecisionResult, formatOpenWait } from './describe.js';
import { handlingOf } from './kinds.js';
import { whyCannotDecide } from './quorum.js';

export interface DecisionFlags extends TimeoutFlags, DeciderFlags {
  note?: string;
}

interface DecisionCommand {
  name: string;
  description: string;
  /** The arguments as the help shows them. Commander cannot declare an optional argument before a required one. */
  usage?: string;
  noteHelp?: string;
}

/** Adds a command that decides a wait. Its action gets all the arguments as one array. */
export function addDecisionCommand(
  program: Command,
  { name, description, usage = '[run] <wait>', noteHelp = 'why, for the record' }: DecisionCommand,
): Command {
  return addDeciderFlags(program.command(name))
    .description(description)
    .usage(`[options] ${usage}`)
    .argument('<wait...>')
    .option('--note <text>', noteHelp)
    .option(...TIMEOUT_FLAG)
    .option(...JSON_FLAG);
}

/** Finds the wait that the arguments name. `ids` holds the wait's id, optionally after the id of its run. */
export async function findNamedWait(ids: string[], flags: DecisionFlags): Promise<Wait> {
  if (ids.length > 2) throw invalidInput(`Too many arguments: "${ids[2]}" follows the run and the wait.`);
  const waitId = ids.at(-1) ?? '';
  const runId = ids.at(-2);
  return withDirectClient(flags, async (client) => {
    const wait = await client.wait(waitId);
    if (wait && (runId === undefined || (await belongsToRun(client, runId, wait)))) return wait;
    if (runId === undefined) return throwUnknownWait(client, waitId, flags);
    if (flags.json) await printJson({ runId, waitId, status: 'unknown-wait' });
    throw invalidInput(`Run "${runId}" has no wait with the id "${waitId}".`);
  });
}

/** A sub-agent's wait also belongs to each of its ancestors. */
async function belongsToRun(client: Client, runId: string, wait: Wait): Promise<boolean> {
  if (runId === wait.runId) return true;
  const waits = await client.run(runId).waits({ all: true }).catch(ignoreUnknownRun);
  return waits?.some(({ id }) => id === wait.id) ?? false;
}

function ignoreUnknownRun(error: unknown): undefined {
  if (error instanceof PerdureError && ['unknown_run', 'temporal_unavailable'].includes(error.code))
    return undefined;
  throw error;
}

/**
 * Explains that `id` names no wait. If it names a run, the run's open waits are listed. A run's id is never taken to
 * mean its open wait, because that may not be the wait that the person has seen.
 */
async function throwUnknownWait(client: Client, id: string, flags: DecisionFlags): Promise<never> {
  const open = await client.run(id).waits().catch(ignoreUnknownRun);
  if (flags.json) await printJson({ waitId: id, status: 'unknown-wait' });
  if (!open) throw invalidInput(`There is no wait with the id "${id}". "perdure waits" lists the open ones.`);
  if (open.length === 0) throw invalidInput(`"${id}" is a run, and has no open wait.`);
  const paint = paintFor(process.stderr);
  for (const wait of open) process.stderr.write(`${formatOpenWait(wait, flags, paint)}\n\n`);
  throw invalidInput(`"${id}" is a run, and a decision must name its wait. Use one of the commands above.`);
}

/** Sends the answer and prints the result. Throws unless the decision was applied or queued. */
export async function decideWait(wait: Wait, answer: UserAnswer, flags: DecisionFlags): Promise<void> {
  const result = predictRejection(wait, answer, flags) ?? (await sendWithFlags(wait, answer, flags));
  if (flags.json) await printJson({ runId: wait.runId, waitId: wait.id, ...result });
  if (result.status !== 'applied' && result.status !== 'queued')
    throw invalidInput(formatDecisionResult(wait, result));
  if (!flags.json) await print(formatDecisionResult(wait, result));
}

/** Returns the result for an answer that a worker is sure to reject. With no worker up, it would count as queued. */
function predictRejection(wait: Wait, answer: UserAnswer, flags: DeciderFlags): DecisionResult | undefined {
  if (wait.decision) return { status: 'already-decided', decision: wait.decision };
  const { accepts, acceptedAnswers } = handlingOf(wait);
  if (!('abort' in answer || accepts(answer))) return { status: 'invalid', reason: acceptedAnswers(wait) };
  const reason = wait.closed ? undefined : whyCannotDecide(wait, flags);
  return reason === undefined ? undefined : { status: 'invalid', reason };
}

function sendWithFlags(wait: Wait, answer: UserAnswer, flags: DecisionFlags): Promise<DecisionResult> {
  return withRunningTemporal(flags, (target) =>
    withClient(target, (client) => {
      // A server that was started just for this signal has no worker to wait for.
      const timeout = target.embedded?.started ? 1 : flags.timeout;
      return sendAnswer(client.run(wait.runId), wait.id, { ...answer, note: flags.note }, flags, timeout);
    }),
  );
}

import { PerdureError } from '../../agent/errors.js';
import type { Json } from '../../agent/json.js';
import type { Duration } from '../../agent/policy.js';
import type { Wait } from '../../agent/waits.js';
import type { Client, DecisionResult } from '../../client.js';
import { type Answer, sendAnswer } from '../answers.js';
import { directLink, withClient, withSignalLink } from '../connection.js';
import { paintFor, print, printJson } from '../display/streams.js';
import { describeOpenWait, describeVerdict } from '../display/waits.js';
import type { DataFlags } from '../flags.js';
import { checkReplacement, invalid, readJson } from '../input.js';

interface DecideFlags extends DataFlags {
  by?: string;
  note?: string;
  timeout?: Duration;
}

interface AnswerFlags extends DecideFlags {
  retry?: boolean;
  result?: string;
  fail?: string | true;
}

export async function approve(ids: string[], flags: DecideFlags & { args?: string }): Promise<void> {
  const args =
    flags.args === undefined ? undefined : checkReplacement('--args', await readJson('--args', flags.args));
  await decide(await findWait(ids, flags), { approved: true, args }, flags);
}

export async function deny(ids: string[], flags: DecideFlags): Promise<void> {
  await decide(await findWait(ids, flags), { approved: false }, flags);
}

export async function answer(words: string[], flags: AnswerFlags): Promise<void> {
  const outcome = await outcomeOf(flags);
  if (outcome) {
    const wait = await findWait(words, flags);
    // Any other wait would take `{ "action": "fail" }` for the very value that it is waiting for.
    if (wait.kind === 'outcome') return decide(wait, { value: outcome }, flags);
    const instead =
      wait.kind === 'approval' ? 'It takes approve or deny.' : 'It takes a JSON value, or deny.';
    throw invalid(
      `--retry, --result and --fail are for a call that was cut off, and wait ${wait.id} is not. ${instead}`,
    );
  }

  const last = words.at(-1) ?? '';
  const lacksValue =
    words.length === 1 ||
    (await withClient(await directLink(flags), (client) => client.wait(last))) !== undefined;
  const wait = await findWait(lacksValue ? words : words.slice(0, -1), flags);
  if (lacksValue) throw invalid('Give the answer: a JSON value, or --retry, --result JSON or --fail.');
  await decide(wait, { value: await readJson('The value', last) }, flags);
}

async function outcomeOf({ retry, result, fail }: AnswerFlags): Promise<Json | undefined> {
  if (retry) return { action: 'retry' };
  if (result !== undefined) return { action: 'result', result: await readJson('--result', result) };
  if (fail === undefined) return undefined;
  return fail === true ? { action: 'fail' } : { action: 'fail', message: fail };
}

/** `ids` is a wait's id, perhaps after its run's. */
async function findWait(ids: string[], flags: DecideFlags): Promise<Wait> {
  if (ids.length > 2) throw invalid(`Too many arguments: "${ids[2]}" follows the run and the wait.`);
  const waitId = ids.at(-1) ?? '';
  const runId = ids.at(-2);
  return withClient(await directLink(flags), async (client) => {
    const wait = await client.wait(waitId);
    if (wait && (runId === undefined || runId === wait.runId)) return wait;
    if (runId === undefined) return refuseRun(client, waitId, flags);
    if (flags.json) await printJson({ runId, waitId, status: 'unknown-wait' });
    throw invalid(`Run "${runId}" has no wait with the id "${waitId}".`);
  });
}

/** A run's open wait may not be the one that the person saw, so a run's id never stands for it. */
async function refuseRun(client: Client, id: string, flags: DecideFlags): Promise<never> {
  const open = await client
    .run(id)
    .waits()
    .catch((error) => {
      if (error instanceof PerdureError && ['unknown_run', 'temporal_unavailable'].includes(error.code))
        return undefined;
      throw error;
    });
  if (flags.json) await printJson({ waitId: id, status: 'unknown-wait' });
  if (!open) throw invalid(`There is no wait with the id "${id}". "perdure waits" lists the open ones.`);
  if (open.length === 0) throw invalid(`"${id}" is a run, and has no open wait.`);
  const paint = paintFor(process.stderr);
  for (const wait of open) process.stderr.write(`${describeOpenWait(wait, flags, paint)}\n\n`);
  throw invalid(`"${id}" is a run, and a decision must name its wait. Use one of the commands above.`);
}

async function decide(wait: Wait, answer: Answer, flags: DecideFlags): Promise<void> {
  const result =
    foregone(wait, answer) ??
    (await withSignalLink(flags, (link) =>
      withClient(link, (client) => {
        // A server that was started just for this signal has no worker to wait for.
        const timeout = link.embedded?.started ? 1 : flags.timeout;
        return sendAnswer(
          client.run(wait.runId),
          wait.id,
          { ...answer, note: flags.note },
          { by: flags.by, timeout },
        );
      }),
    ));
  if (flags.json) await printJson({ runId: wait.runId, waitId: wait.id, ...result });
  if (result.status !== 'applied' && result.status !== 'queued') throw invalid(describeVerdict(wait, result));
  if (!flags.json) await print(describeVerdict(wait, result));
}

/** With no worker up, an answer that is bound to be refused would be reported as queued. */
function foregone({ kind, decision }: Wait, answer: Answer): DecisionResult | undefined {
  if (decision) return { status: 'already-decided', decision };
  if (kind === 'approval' && 'value' in answer)
    return { status: 'invalid', reason: 'It takes approve or deny.' };
  if (kind === 'outcome' && !('value' in answer))
    return { status: 'invalid', reason: 'It takes answer, with --retry, --result or --fail.' };
  if (kind !== 'approval' && 'approved' in answer && answer.approved)
    return { status: 'invalid', reason: 'It takes answer, with a JSON value, or deny.' };
  return undefined;
}

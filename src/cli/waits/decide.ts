import { PerdureError } from '../../agent/types/errors.js';
import type { Json } from '../../agent/types/json.js';
import type { Duration } from '../../agent/types/policies.js';
import type { Wait } from '../../agent/types/waits.js';
import type { Client, DecisionResult } from '../../client.js';
import { directLink, withClient, withSignalLink } from '../connection.js';
import { paintFor, print, printJson } from '../display/streams.js';
import type { DataFlags } from '../flags/common.js';
import { checkReplacement, invalid, readJson, readTextArgument } from '../input/arguments.js';
import { type Answer, sendAnswer, takesText } from './answers.js';
import { describeOpenWait, describeVerdict } from './describe.js';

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

export async function approve(
  ids: string[],
  flags: DecideFlags & { args?: string; always?: boolean },
): Promise<void> {
  const args =
    flags.args === undefined ? undefined : checkReplacement('--args', await readJson('--args', flags.args));
  await decide(await findWait(ids, flags), { approved: true, args, always: flags.always }, flags);
}

export async function deny(ids: string[], flags: DecideFlags): Promise<void> {
  await decide(await findWait(ids, flags), { approved: false }, flags);
}

export async function abort(ids: string[], flags: DecideFlags): Promise<void> {
  await decide(await findWait(ids, flags), { abort: true }, flags);
}

export async function answer(words: string[], flags: AnswerFlags): Promise<void> {
  const outcome = await outcomeOf(flags);
  if (outcome) {
    const wait = await findWait(words, flags);
    // Any other wait would take `{ "action": "fail" }` for the very value that it is waiting for.
    if (wait.kind === 'outcome') return decide(wait, { value: outcome }, flags);
    throw invalid(
      `--retry, --result and --fail are for a call that was cut off, and wait ${wait.id} is not. ${takes(wait)}`,
    );
  }

  const last = words.at(-1) ?? '';
  const lacksValue =
    words.length === 1 ||
    (await withClient(await directLink(flags), (client) => client.wait(last))) !== undefined;
  const wait = await findWait(lacksValue ? words : words.slice(0, -1), flags);
  if (lacksValue) throw invalid(`No answer to wait ${wait.id} is given. ${takes(wait)}`);
  const value = await (takesText(wait) ? readTextArgument('The answer', last) : readJson('The value', last));
  await decide(wait, { value }, flags);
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
    if (wait && (runId === undefined || (await isUnder(client, runId, wait)))) return wait;
    if (runId === undefined) return refuseRun(client, waitId, flags);
    if (flags.json) await printJson({ runId, waitId, status: 'unknown-wait' });
    throw invalid(`Run "${runId}" has no wait with the id "${waitId}".`);
  });
}

/** A sub-agent's wait is also one of each run above it. */
async function isUnder(client: Client, runId: string, wait: Wait): Promise<boolean> {
  if (runId === wait.runId) return true;
  const waits = await client.run(runId).waits({ all: true }).catch(unlessUnknown);
  return waits?.some(({ id }) => id === wait.id) ?? false;
}

function unlessUnknown(error: unknown): undefined {
  if (error instanceof PerdureError && ['unknown_run', 'temporal_unavailable'].includes(error.code))
    return undefined;
  throw error;
}

/** A run's open wait may not be the one that the person saw, so a run's id never stands for it. */
async function refuseRun(client: Client, id: string, flags: DecideFlags): Promise<never> {
  const open = await client.run(id).waits().catch(unlessUnknown);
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
function foregone(wait: Wait, answer: Answer): DecisionResult | undefined {
  if (wait.decision) return { status: 'already-decided', decision: wait.decision };
  return suits(wait, answer) ? undefined : { status: 'invalid', reason: takes(wait) };
}

function suits({ kind }: Wait, answer: Answer): boolean {
  if ('abort' in answer) return true;
  if ('value' in answer) return kind !== 'approval';
  if (!answer.approved) return kind !== 'outcome';
  return kind === 'approval' || (kind === 'budget' && answer.args === undefined && !answer.always);
}

function takes(wait: Wait): string {
  if (wait.kind === 'approval') return 'It takes approve or deny.';
  if (wait.kind === 'outcome') return 'It takes answer, with --retry, --result or --fail.';
  if (wait.kind === 'budget')
    return 'It takes approve with neither --args nor --always, new limits as JSON, or deny.';
  return `It takes ${takesText(wait) ? 'text' : 'a JSON value'}, given with answer, or deny.`;
}

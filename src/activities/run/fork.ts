/**
 * Creates a fork: a new run that starts at step `from` of a source run, and inherits the steps before that one. The
 * source does not change, and the two runs share their content.
 *
 * - The request may replace the results of inherited calls. Such a replacement is called an edit.
 * - An agent's fork starts with the transcript that the source's model was given at step `from`, with the edits
 *   applied.
 * - A flow's fork runs the body from the top, and is given the inherited outcomes through its replay log.
 * - A flow cannot be forked after a `once` step that has started and has neither a result nor a failure, because the
 *   fork could repeat its side effect. The fork is allowed if an edit gives that step a result, or if the step is
 *   suspended at a wait.
 * - A compensated run's results are no longer true, so a fork that runs tools may not be given any of them.
 */

import type { ForkRequest } from '../../agent/define/schemas.js';
import type { CallRef } from '../../agent/loop/protocol.js';
import { PerdureError } from '../../agent/types/errors.js';
import type { Json } from '../../agent/types/json.js';
import { resultFor, type ToolMessage } from '../../agent/types/messages.js';
import type { Content } from '../../store/content/content.js';
import { calls } from '../../store/records/calls.js';
import { inheritRecords } from '../../store/records/forks.js';
import { replies } from '../../store/records/replies.js';
import { addRequesters, requestersOf } from '../../store/records/requesters.js';
import type { RunWriter } from '../../store/records/run-writer.js';
import { activeAgentAt, lastOwnStep, readRun } from '../../store/records/runs.js';
import { baseOf, parentOf, readStep } from '../../store/records/steps.js';
import type { Db } from '../../store/tables.js';
import { compensatedSourceOf } from '../compensation/undone-history.js';
import { inheritReplayLog } from '../flow/replay-log.js';
import { copySourceResults } from './recorded-results.js';

interface Edit {
  ref: CallRef;
  message: ToolMessage;
}

/** Finds the source run, the transcript's head and the edits of a fork. Throws if the fork cannot be made. */
export async function planFork(
  db: Db,
  content: Content,
  { runId, from, results = {}, tools = 'live' }: ForkRequest,
) {
  const source = await readRun(db, runId);
  const lastStep = lastOwnStep(source);
  const base = source.attributes.flow ? null : await baseOf(db, runId, from);
  if (base === undefined || from > lastStep) {
    const lastStepHint = lastStep ? `Its last is step ${lastStep}.` : 'It has not begun any.';
    throw new PerdureError(
      'invalid_input',
      `Run "${runId}" has no step ${from} to fork from. ${lastStepHint}`,
    );
  }
  const compensated =
    tools !== 'recorded' && (await compensatedSourceOf(db, content, { runId, from, tools }));
  if (compensated) {
    const why = `A fork of "${runId}" would rely on calls that have been undone. Fork it from step 1, or with recorded tools.`;
    throw new PerdureError('invalid_input', `Run "${compensated}" has been compensated. ${why}`);
  }
  const unmatchedEdits = new Map<string, Json>(Object.entries(results));
  const edits: Edit[] = [];
  // The search normally stops once every requested edit has been found. It covers all steps in two cases. A flow's
  // steps must all be checked for a call in doubt. And if the source is itself a fork, the transcripts of the steps
  // that it inherited lack its edits, so those edits must be found and applied again.
  const searchAllSteps = source.attributes.flow || from < (source.attributes.fork?.from ?? 0);
  for (let step = from - 1; step > 0 && (searchAllSteps || unmatchedEdits.size > 0); step--) {
    for (const [index, { call, result, progress, over }] of (
      await readStep(db, content, runId, step)
    ).calls.entries()) {
      const edited = unmatchedEdits.has(call.id)
        ? unmatchedEdits.get(call.id)
        : progress.edited && result?.content;
      unmatchedEdits.delete(call.id);
      if (edited !== undefined)
        edits.push({ ref: { step, index }, message: resultFor(call, 'success', edited) });
      else if (
        source.attributes.flow &&
        !over &&
        progress.inDoubt !== undefined &&
        !progress.suspended?.[progress.inDoubt]
      ) {
        const why = `its step ${step}, "${call.name}", has started and has no result. Fork from that step, or give it one.`;
        throw new PerdureError('invalid_input', `Run "${runId}" cannot be forked from step ${from}: ${why}`);
      }
    }
  }
  for (const id of unmatchedEdits.keys()) {
    throw new PerdureError(
      'invalid_input',
      `Run "${runId}" has no call with the id "${id}" before step ${from}.`,
    );
  }
  return { source, base, edits };
}

/** Gives a new run the records that its source had before step `from`, and applies the edits. */
export async function inheritFromSource(writer: RunWriter, fork: ForkRequest): Promise<void> {
  const { db, content, run } = writer;
  const { from, tools = 'live' } = fork;
  const { source, base, edits } = await planFork(db, content, fork);
  await inheritRecords(writer, source.id, from);
  await addRequesters(writer, await requestersOf({ db, content, run: source }));
  for (const { ref, message } of edits) {
    const result = { settled: { outcome: message.outcome }, message: await content.put(db, message) };
    await calls.replace(writer, ref, { attempts: 0, progress: { edited: true }, result });
  }
  if (tools !== 'live') await copySourceResults(writer, source, from);
  if (source.attributes.flow) {
    run.attributes.flow = true;
    run.step = from - 1;
    return inheritReplayLog(writer, source, fork);
  }

  run.step = from;
  run.head = edits.length ? await applyEdits(writer, base, edits) : base;
  await replies.write(writer, from, { attempts: 0, progress: { base: run.head } });
  // After a hand-off, the fork continues with the agent that was active at this step of the source.
  const sourceReply = (await replies.read(db, source.id, from)).result;
  const activeAgent = sourceReply ? (sourceReply.agent ?? source.agent) : activeAgentAt(source, from);
  if (activeAgent !== run.agent)
    Object.assign(run.attributes, { handOffs: [[from, activeAgent]], forkedAgent: activeAgent });
  if (run.attributes.conversation) {
    run.attributes.turn = {
      number: 1,
      open: true,
      firstStep: from,
      startedAt: Date.now(),
      head: await headBeforeUserMessages(writer, run.head),
      usage: {},
    };
    await writer.emit({ type: 'turn-started', turn: 1 });
  }
}

/**
 * Returns the head without the transcript's trailing user messages. A turn that gets no reply goes back to that head.
 */
async function headBeforeUserMessages(
  { db, content }: RunWriter,
  head: string | null,
): Promise<string | null> {
  let before = head;
  while (before && (await content.lastMessage(db, before)).role === 'user')
    before = await parentOf(db, before);
  return before;
}

function applyEdits({ db, content }: RunWriter, head: string | null, edits: Edit[]): Promise<string | null> {
  const byCall = new Map(edits.map(({ message }) => [message.callId, message]));
  return content
    .transcript(db, head)
    .then((messages) =>
      messages.map((message) => (message.role === 'tool' && byCall.get(message.callId)) || message),
    )
    .then((messages) => content.append(db, null, messages));
}

import type { ForkRequest } from '../../agent/define/schemas.js';
import type { CallRef } from '../../agent/loop/protocol.js';
import { PerdureError } from '../../agent/types/errors.js';
import type { Json } from '../../agent/types/json.js';
import { resultFor, type ToolMessage } from '../../agent/types/messages.js';
import type { Content } from '../../store/content/content.js';
import { calls } from '../../store/records/calls.js';
import { inheritRecords } from '../../store/records/forks.js';
import { replies } from '../../store/records/replies.js';
import type { RunWriter } from '../../store/records/run-writer.js';
import { activeAgentAt, readRun } from '../../store/records/runs.js';
import { baseOf, parentOf, readStep } from '../../store/records/steps.js';
import type { Db } from '../../store/tables.js';
import { inheritReplayLog } from '../flow/replay-log.js';
import { copySourceResults } from './recorded-results.js';

interface Edit {
  ref: CallRef;
  message: ToolMessage;
}

/** Finds what a fork starts from. Throws, with the reason, when it cannot be made. */
export async function planFork(db: Db, content: Content, { runId, from, results = {} }: ForkRequest) {
  const source = await readRun(db, runId);
  const base = source.attributes.flow ? null : await baseOf(db, runId, from);
  if (base === undefined || from > source.step) {
    const has = source.step ? `Its last is step ${source.step}.` : 'It has not begun any.';
    throw new PerdureError('invalid_input', `Run "${runId}" has no step ${from} to fork from. ${has}`);
  }
  const wanted = new Map<string, Json>(Object.entries(results));
  const edits: Edit[] = [];
  // The steps that the source itself inherited have their transcripts as they were before its edits.
  const inherited = source.attributes.flow || from < (source.attributes.fork?.from ?? 0);
  for (let step = from - 1; step > 0 && (inherited || wanted.size > 0); step--) {
    for (const [index, { call, result, progress, over }] of (
      await readStep(db, content, runId, step)
    ).calls.entries()) {
      const edited = wanted.has(call.id) ? wanted.get(call.id) : progress.edited && result?.content;
      wanted.delete(call.id);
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
  for (const id of wanted.keys()) {
    throw new PerdureError(
      'invalid_input',
      `Run "${runId}" has no call with the id "${id}" before step ${from}.`,
    );
  }
  return { source, base, edits };
}

/** Gives a new run what its source had before the step that it forks from. Content is shared, and not copied. */
export async function inheritFromSource(writer: RunWriter, fork: ForkRequest): Promise<void> {
  const { db, content, run } = writer;
  const { from, tools = 'live' } = fork;
  const { source, base, edits } = await planFork(db, content, fork);
  await inheritRecords(writer, source.id, from);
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
  run.head = edits.length ? await withEdits(writer, base, edits) : base;
  await replies.write(writer, from, { attempts: 0, progress: { base: run.head } });
  const asked = (await replies.read(db, source.id, from)).result;
  const speaker = asked ? (asked.agent ?? source.agent) : activeAgentAt(source, from);
  if (speaker !== run.agent)
    Object.assign(run.attributes, { handOffs: [[from, speaker]], forkedAgent: speaker });
  if (run.attributes.conversation) {
    run.attributes.turn = {
      number: 1,
      open: true,
      firstStep: from,
      startedAt: Date.now(),
      head: await beforeMessages(writer, run.head),
      usage: {},
    };
    await writer.emit({ type: 'turn-started', turn: 1 });
  }
}

/** The head without the messages that it ends with, which a turn that cannot answer them takes out. */
async function beforeMessages({ db, content }: RunWriter, head: string | null): Promise<string | null> {
  let before = head;
  while (before && (await content.lastMessage(db, before)).role === 'user')
    before = await parentOf(db, before);
  return before;
}

function withEdits({ db, content }: RunWriter, head: string | null, edits: Edit[]): Promise<string | null> {
  const byCall = new Map(edits.map(({ message }) => [message.callId, message]));
  return content
    .transcript(db, head)
    .then((messages) =>
      messages.map((message) => (message.role === 'tool' && byCall.get(message.callId)) || message),
    )
    .then((messages) => content.append(db, null, messages));
}

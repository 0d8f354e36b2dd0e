import type { ForkRequest } from '../../agent/define/schemas.js';
import type { CallRef } from '../../agent/loop/protocol.js';
import { PerdureError } from '../../agent/types/errors.js';
import type { Json } from '../../agent/types/json.js';
import { resultFor, type ToolCallPart, type ToolMessage } from '../../agent/types/messages.js';
import type { Content } from '../../store/content/content.js';
import { unpack } from '../../store/content/packing.js';
import { inheritLoads } from '../../store/records/artifacts.js';
import {
  type CallProgress,
  type CallRecord,
  keys,
  readWork,
  rewriteWork,
  writeWork,
} from '../../store/records/journal.js';
import type { RunWriter } from '../../store/records/run-writer.js';
import { activeAgentAt, digestOf, type RunRecord, readRun } from '../../store/records/runs.js';
import { baseOf, parentOf, readStep } from '../../store/records/steps.js';
import type { Db } from '../../store/tables.js';
import { inheritReplayLog } from '../flow/replay-log.js';

/**
 * Held while a fork is recorded, so that its source is not deleted halfway, and a collection can tell which forks
 * are new. It is taken after a tree's lock, and never before. No run's id has a control character.
 */
export const FORKS_LOCK = '\tforks';
const KEYS_PER_QUERY = 500;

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
  await copySteps(db, source, run, from);
  await inheritLoads(db, source.id, run.id, from);
  for (const { ref, message } of edits) {
    const result = { settled: { outcome: message.outcome }, message: await content.put(db, message) };
    await rewriteWork(db, run.id, keys.call(ref), { attempts: 0, progress: { edited: true }, result });
  }
  if (tools !== 'live') await copyRecordings(writer, source, from);
  if (source.attributes.flow) {
    run.attributes.flow = true;
    run.step = from - 1;
    return inheritReplayLog(writer, source, fork);
  }

  run.step = from;
  run.head = edits.length ? await withEdits(writer, base, edits) : base;
  await writeWork(db, run.id, keys.reply(from), { attempts: 0, progress: { base: run.head } });
  const asked = (await readWork(db, source.id, keys.reply(from))).result;
  const speaker = asked ? (asked.agent ?? source.agent) : activeAgentAt(source, from);
  if (speaker !== run.agent)
    Object.assign(run.attributes, { speakers: [[from, speaker]], forkedAgent: speaker });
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

/** Copies the small records of the steps before `from`, and the state as those left it. */
async function copySteps(db: Db, source: RunRecord, run: RunRecord, from: number): Promise<void> {
  const rows = db.selectFrom('work').where('run_id', '=', source.id);
  const earlier = (await rows.select('key').execute())
    .map(({ key }) => ({ key, step: Number.parseInt(key, 10) }))
    .filter(({ step }) => step < from)
    .sort((a, b) => a.step - b.step);
  for (let at = 0; at < earlier.length; at += KEYS_PER_QUERY) {
    const page = earlier.slice(at, at + KEYS_PER_QUERY).map(({ key }) => key);
    const found = new Map(
      (await rows.selectAll().where('key', 'in', page).execute()).map((row) => [row.key, row]),
    );
    for (const row of page.flatMap((key) => found.get(key) ?? [])) {
      const state = /^\d+\/(state\/.+)/.exec(row.key)?.[1];
      if (state) await writeWork(db, run.id, state, { attempts: 1, progress: JSON.parse(row.progress) });
    }
    const copies = [];
    for (const row of found.values()) {
      const progress = /^\d+\/call\//.test(row.key) ? await callProgress(db, row) : row.progress;
      if (progress) copies.push({ ...row, run_id: run.id, progress });
    }
    if (copies.length) await db.insertInto('work').values(copies).execute();
  }
}

/** What a call had begun and not finished, such as a child or a wait, is the source's affair. */
async function callProgress(
  db: Db,
  row: { result: Uint8Array | null; progress: string },
): Promise<string | undefined> {
  if (!row.result) return undefined;
  if ('settled' in (await unpack<CallRecord>(db, row.result))) return row.progress;
  const { inDoubt, failedAt, refused }: Partial<CallProgress> = JSON.parse(row.progress);
  return JSON.stringify({ inDoubt: inDoubt === undefined ? undefined : 0, failedAt, refused });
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

function recordingOf({ name, args }: ToolCallPart) {
  return keys.recording(digestOf([name, args]));
}

/** Results from the fork's step on come first, in their order, so that a repeated call gets each in its turn. */
async function copyRecordings(
  { db, content, run }: RunWriter,
  source: RunRecord,
  from: number,
): Promise<void> {
  const later = new Map<string, string[]>();
  const earlier = new Map<string, string[]>();
  for (let step = 1; step <= source.step; step++) {
    for (const { call, blob } of (await readStep(db, content, source.id, step)).calls) {
      const key = recordingOf(call);
      if (blob && step < from) earlier.set(key, [blob]);
      else if (blob) later.set(key, [...(later.get(key) ?? []), blob]);
    }
  }
  for (const [key, results] of new Map([...earlier, ...later])) {
    await writeWork(db, run.id, key, { attempts: 0, progress: { results } });
  }
}

/** What a fork's source got from the same call. When its results have run out, the last is given again. */
export async function takeRecording(
  { db, content, run }: RunWriter,
  call: ToolCallPart,
): Promise<ToolMessage | undefined> {
  const key = recordingOf(call);
  const { results = [], takers = [] } = (await readWork(db, run.id, key)).progress;
  if (!takers.includes(call.id) && takers.length < results.length) {
    takers.push(call.id);
    await writeWork(db, run.id, key, { attempts: 0, progress: { results, takers } });
  }
  const blob = results.at(takers.indexOf(call.id));
  return blob ? { ...(await content.get<ToolMessage>(db, blob)), callId: call.id } : undefined;
}

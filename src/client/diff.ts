import type { RunRequest } from '../agent/define/schemas.js';
import { BUILT_IN, isBuiltIn } from '../agent/types/built-in-steps.js';
import { canonicalJson, isObject, type Json } from '../agent/types/json.js';
import type { Message, ToolMessage } from '../agent/types/messages.js';
import { readStep } from '../store/records/steps.js';
import type { RunLookup } from './run-lookup.js';
import { checkRunId } from './start.js';
import type { RunDiff } from './types.js';

interface StepMessage {
  step: number;
  message: Message;
}

export async function diffRuns(lookup: RunLookup, ourId: string, theirId: string): Promise<RunDiff> {
  checkRunId(theirId);
  const [ours, theirs] = await Promise.all([readComparable(lookup, ourId), readComparable(lookup, theirId)]);
  const inputs = Object.keys({ ...ours.inputs, ...theirs.inputs })
    .sort()
    .map((name) => ({ name, ours: ours.inputs[name], theirs: theirs.inputs[name] }))
    .filter((input) => canonicalJson(input.ours ?? null) !== canonicalJson(input.theirs ?? null));

  let shared = 0;
  while (
    shared < ours.entries.length &&
    comparisonKey(ours.entries[shared]) === comparisonKey(theirs.entries[shared])
  )
    shared++;
  const [our, their] = [ours.entries[shared], theirs.entries[shared]];
  const step = (our ?? their)?.step;
  const parting = step === undefined ? {} : { parting: { step, ours: our?.message, theirs: their?.message } };
  return structuredClone({ inputs, shared, ...parting });
}

/** Reads a run's inputs and its messages, each with the step that the message belongs to. */
async function readComparable(lookup: RunLookup, runId: string) {
  const { content } = lookup.store;
  const { record } = await lookup.locateRecorded(runId);
  return lookup.store.read(async (db) => {
    const { fork, history: _, metadata: __, ...request } = await content.get<RunRequest>(db, record.request);
    const inputs = {
      ...request,
      'fork.instructions': fork?.instructions,
      'fork.tools': fork?.tools,
    } as object as Record<string, Json | undefined>;
    const steps: StepMessage[] = [];
    for (let step = 1; step <= record.step; step++) {
      const { reply, calls } = await readStep(db, content, runId, step);
      const results = record.attributes.flow ? calls.flatMap(({ result }) => result ?? []) : [];
      if (reply) steps.push(...[reply, ...results].map((message) => ({ step, message })));
    }
    return {
      inputs,
      entries: record.attributes.flow ? steps : assignSteps(await content.transcript(db, record.head), steps),
    };
  });
}

/** A tool result belongs to the step that made the call. Any other message belongs to the step that first reads it. */
function assignSteps(transcript: Message[], replies: StepMessage[]): StepMessage[] {
  let [next, last] = [0, 0];
  return transcript.map((message) => {
    const nextReply = replies[next];
    if (
      nextReply &&
      message.role === 'assistant' &&
      canonicalJson(message) === canonicalJson(nextReply.message)
    ) {
      [next, last] = [next + 1, nextReply.step];
      return nextReply;
    }
    return { step: message.role === 'tool' && last ? last : (nextReply?.step ?? last + 1), message };
  });
}

/** Strips the ids and usage from the results of a flow's agents and model requests, because those always differ. */
function comparableContent({ tool, content }: ToolMessage): Json {
  if (!isBuiltIn(tool) || !isObject(content)) return content;
  return (
    tool.startsWith(BUILT_IN.agent('')) ? content.output : tool === BUILT_IN.model ? content.text : content
  ) as Json;
}

/** A message's content as text to compare, without the parts that differ between any two runs. */
function comparisonKey(entry: StepMessage | undefined): string {
  const message = entry?.message;
  if (message?.role === 'tool')
    return canonicalJson([message.tool, message.outcome, comparableContent(message), message.files ?? []]);
  if (!message || message.role === 'system') return canonicalJson(message ?? null);
  const content = message.parts.flatMap((part): Json[] => {
    if (part.type === 'tool-call') return [[part.name, part.args]];
    return part.type === 'text' ? [part.text] : part.type === 'file' ? [{ file: part.data }] : [];
  });
  return canonicalJson([message.role, content]);
}

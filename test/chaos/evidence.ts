import type { RunEvent, Wait } from 'perdure';
import type { EventBody } from '../../src/agent/types/events.js';
import { type Ending, type Entry, only } from './ledger.js';
import { type Call, type Job, scriptNamedIn } from './workload.js';

/** All that the ledger has on one job. */
export interface Evidence {
  job: Job;
  /** The job's own entries and those of faults, in order. */
  entries: Entry[];
  ending: Ending;
}

/** Yields a sentence for each thing that is wrong. */
export type Check = (evidence: Evidence) => Iterable<string>;

export function evidenceOn(job: Job, all: readonly Entry[]): Evidence {
  const entries = all.filter((entry) => [undefined, job.name].includes(ownerOf(entry)));
  const missing = { state: 'unknown', transcripts: [], waits: [], log: [], audit: [] };
  return { job, entries, ending: only(entries, 'ending')[0]?.ending ?? missing };
}

function ownerOf(entry: Entry): string | undefined {
  if ('run' in entry) return entry.run;
  if ('script' in entry) return entry.script.split('.')[0];
  return 'label' in entry ? entry.label.split('.')[0] : undefined;
}

export const labelOf = (wait: Wait) => (wait.args as { label?: string } | undefined)?.label;

/** Whether a wait is about an attempt to undo a call, and not about the call itself. */
export const isAboutUndo = ({ tool }: Wait) => Boolean(tool?.startsWith('compensate:'));

/** Whether a wait asks what became of a call before its run is undone. Such a wait takes no `retry`. */
export const isSettling = ({ kind, schema }: Wait) =>
  kind === 'outcome' && JSON.stringify(schema).includes('["result","fail"]');

/** Whether a call was to run. The seed says, except in a race, where the decision on record does. */
export function mayRun({ ending }: Evidence, { verdict, label }: Call): boolean {
  if (verdict !== 'race') return verdict !== 'deny';
  return ending.waits.some((wait) => labelOf(wait) === label && wait.decision?.approved);
}

/** Each run in the tree, with its script's name and the text of its replies. */
export function transcriptsOf({ ending }: Evidence) {
  return ending.transcripts.map(({ runId, messages }) => {
    const texts = (role: 'user' | 'assistant') =>
      messages.flatMap((message) =>
        message.role === role
          ? [message.parts.map((part) => (part.type === 'text' ? part.text : '')).join('')]
          : [],
      );
    const prompts = texts('user');
    return { runId, messages, prompts, script: scriptNamedIn(prompts[0] ?? ''), replies: texts('assistant') };
  });
}

/** What the reader saw of one run in the tree. `place` is the index in the entries. */
export function seenOf({ job, entries }: Evidence, runId: string) {
  const from = (event: RunEvent): [string, EventBody] =>
    event.type === 'sub-agent' ? [event.runId, event.event] : [job.name, event];
  return entries.flatMap((entry, place) => {
    if (entry.type !== 'event') return [];
    const [source, event] = from(entry.event);
    return source === runId ? [{ event, place, loggedAt: Date.parse(entry.event.at) }] : [];
  });
}

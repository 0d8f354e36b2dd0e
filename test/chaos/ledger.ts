/** One file that the tools, the provider, the clients and the faults append to. Its order is the order of events. */
import { appendFileSync, closeSync, fstatSync, openSync, readSync } from 'node:fs';
import type { Decision, Json, Message, RunEvent, Wait } from 'perdure';
import type { AuditEntry, DecisionResult } from 'perdure/client';

export const FAULTS = [
  'worker killed',
  'worker frozen',
  'Temporal killed',
  'Postgres crashed',
  'Postgres restarted',
  'provider 429',
  'provider 500',
  'stream cut',
  'provider outage',
  'worker ended by a tool',
] as const;

export type Fault = (typeof FAULTS)[number];
export type Answer = Pick<Decision, 'approved' | 'value' | 'args' | 'groups'> & { by: string };

/** A call as the outside world sees it. */
interface SeenCall {
  tool: string;
  label: string;
  args: Json;
  key: string;
  worker: string;
}

/** What Perdure says of a run once all is over. */
export interface Ending {
  state: string;
  output?: unknown;
  compensation?: string;
  /** Of the run, and of each run below it. */
  transcripts: { runId: string; messages: Message[] }[];
  waits: Wait[];
  /** The whole log, read afresh. */
  log: RunEvent[];
  audit: AuditEntry[];
}

export type Fact =
  | { type: 'fault'; fault: Fault; worker?: string }
  | { type: 'thawed'; worker: string }
  | { type: 'rule-asked'; label: string; worker: string }
  | ({ type: 'tool-started' | 'tool-failed' | 'tool-effect' } & SeenCall)
  /** `undoes` is the key of the call that is being undone, and `result` is what that call is said to have returned. */
  | ({ type: 'undo-started' | 'undo-failed' | 'undo-effect'; undoes: string; result: Json } & SeenCall)
  /** `history` has the serials of the earlier replies that the request holds. */
  | { type: 'request'; script: string; step: number; serial: number; history: number[]; worker: string }
  /** The output tokens that the provider has set out to send for a request. */
  | { type: 'billed'; script: string; serial: number; tokens: number }
  /** A tenant's owner is about to set this cap. */
  | { type: 'cap-sent'; tenant: string; capUsd: number }
  | { type: 'budget-read'; tenant: string; spentUsd: number; reservedUsd: number }
  /** A client has asked for a retry of a compensated run. */
  | { type: 'retry-answered'; run: string; refusal?: string }
  | { type: 'event'; run: string; event: RunEvent }
  | { type: 'decision-sent'; run: string; wait: Wait; answer: Answer }
  | { type: 'decision-reported'; run: string; wait: Wait; answer: Answer; result: DecisionResult }
  /** An operator has seen to what an audit complained of. */
  | { type: 'mended'; label: string }
  | { type: 'output'; run: string; output: unknown }
  | { type: 'ending'; run: string; ending: Ending }
  /** A client or a worker met something that no fault excuses. */
  | { type: 'trouble'; run: string; message: string };

export type Entry = Fact & { at: number };
export type EntryOf<Type extends Entry['type']> = Entry & { type: Type };

export function only<Type extends Entry['type']>(entries: readonly Entry[], type: Type): EntryOf<Type>[] {
  return entries.filter((entry): entry is EntryOf<Type> => entry.type === type);
}

export class Ledger {
  readonly path: string;
  readonly #entries: Entry[] = [];
  #bytes = 0;

  constructor(path: string) {
    this.path = path;
  }

  /** It is one write, made before this returns, so no kill can lose it. */
  add(fact: Fact): void {
    appendFileSync(this.path, `${JSON.stringify({ ...fact, at: Date.now() })}\n`);
  }

  read(): readonly Entry[] {
    const file = openSync(this.path, 'a+');
    const fresh = Buffer.alloc(fstatSync(file).size - this.#bytes);
    readSync(file, fresh, { position: this.#bytes });
    closeSync(file);
    const whole = fresh.subarray(0, fresh.lastIndexOf('\n') + 1);
    this.#bytes += whole.length;
    for (const line of whole.toString().split('\n')) if (line) this.#entries.push(JSON.parse(line));
    return this.#entries;
  }
}

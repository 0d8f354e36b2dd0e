import type { Selectable } from 'kysely';
import { RunFailure } from '../../agent/types/errors.js';
import { type EventBody, isAboutWaits } from '../../agent/types/events.js';
import { addUsage, type UsageCounters } from '../../agent/types/usage.js';
import type { Wait } from '../../agent/types/waits.js';
import type { Content } from '../content/content.js';
import { prepared } from '../prepared.js';
import type { Db, Tables } from '../tables.js';
import type { Turn } from './attributes.js';
import { stringifyAttributes } from './attributes.js';
import { emittedEvents, insertEvent, type LoggedEvent } from './events.js';
import type { JournalWriter } from './journal.js';
import { activeAgentAt, type RunRecord, readRun } from './runs.js';

/** The runs of one tree, inside a transaction. Each is read once, and saved with it. */
export class RunTree {
  readonly db: Db;
  readonly content: Content;
  readonly writers = new Map<string, RunWriter>();

  constructor(db: Db, content: Content) {
    this.db = db;
    this.content = content;
  }

  async open(runId: string): Promise<RunWriter> {
    const known = this.writers.get(runId);
    if (known) return known;
    const run = await readRun(this.db, runId);
    const above: RunWriter[] = [];
    for (const id of run.attributes.ancestors ?? []) above.unshift(await this.open(id));
    const writer = new RunWriter(this, run, above);
    this.writers.set(runId, writer);
    return writer;
  }
}

/** One run, inside a transaction. Changes to `run` are saved with it. */
export class RunWriter implements JournalWriter {
  readonly tree: RunTree;
  readonly db: Db;
  readonly content: Content;
  readonly run: RunRecord;
  /** The runs that this one is a sub-agent of, the nearest first. Its events and usage are theirs too. */
  readonly ancestors: readonly RunWriter[];
  /** Set when the run has ended, or the attempt's turn has. The run's row and its event log then do not change. */
  ended: boolean;
  /** Set when another attempt has taken over the work of the attempt that is writing. */
  isSuperseded = false;
  /** The run's own events of this transaction, each with the turn that it came in. */
  readonly emitted: { event: LoggedEvent; turn?: Turn }[] = [];
  readonly savedWaits = new Map<string, Wait>();
  readonly journalRows: JournalWriter['journalRows'] = new Map();
  readonly #firstEvent: number;
  readonly #saved: string;

  constructor(tree: RunTree, run: RunRecord, above: readonly RunWriter[]) {
    this.tree = tree;
    this.db = tree.db;
    this.content = tree.content;
    this.run = run;
    this.ancestors = above;
    this.ended = run.endedAt !== undefined;
    this.#firstEvent = run.lastEvent;
    this.#saved = JSON.stringify(run);
  }

  get logged(): boolean {
    return this.run.lastEvent > this.#firstEvent;
  }

  /** Throws when the run has ended, so that no new work starts for it. */
  checkAlive(): void {
    if (this.ended) throw new RunFailure({ code: 'cancelled', message: `Run "${this.run.id}" has ended.` });
  }

  async emit(event: LoggedEvent): Promise<void> {
    if (this.ended) return;
    const { id: runId, agent } = this.run;
    const { stored, result: _, ...body } = event as EventBody & { stored?: string; result?: object };
    this.emitted.push({ event, turn: this.run.attributes.turn });
    await insertEvent(this.db, runId, ++this.run.lastEvent, body, stored);
    const surfaced: EventBody = isAboutWaits(body) ? body : { type: 'sub-agent', runId, agent, event: body };
    for (const { run, ended } of this.ancestors) {
      if (!ended) await insertEvent(this.db, run.id, ++run.lastEvent, surfaced, stored);
    }
  }

  /** Logs an event unless the run has logged one under this id. */
  async emitOnce(id: string, event: LoggedEvent): Promise<void> {
    if (await this.hasEmitted(id)) return;
    await emittedEvents.write(this, id, true);
    await this.emit(event);
  }

  async hasEmitted(id: string): Promise<boolean> {
    return Boolean(await emittedEvents.get(this, id));
  }

  /** A warning is logged once in a run, and not again at each step. */
  async warn(step: number, messages: readonly string[]): Promise<void> {
    for (const message of messages) await this.emitOnce(message, { type: 'warning', step, message });
  }

  /** @param model Which model it went to, if any. */
  addUsage(usage: UsageCounters, model?: string): void {
    if (this.ended) return;
    const agent = activeAgentAt(this.run, this.run.step);
    for (const { run } of [this, ...this.ancestors]) {
      run.usage = addUsage(run.usage, usage);
      if (model === undefined || !usage.requests) continue;
      run.attributes.spending ??= [];
      const known = run.attributes.spending.find((part) => part.agent === agent && part.model === model);
      if (known) known.usage = addUsage(known.usage, usage);
      else run.attributes.spending.push({ agent, model, usage: addUsage({}, usage) });
    }
  }

  async save(): Promise<void> {
    if (this.ended || JSON.stringify(this.run) === this.#saved) return;
    const { id, state, step, head, usage, attributes, lastEvent, endedAt = null } = this.run;
    const json = { usage: JSON.stringify(usage), facts: stringifyAttributes(attributes) };
    await updateRun(this.db, { id, state, step, head, ...json, last_event: lastEvent, ended_at: endedAt });
  }
}

type Changing = Pick<
  Selectable<Tables['runs']>,
  'id' | 'state' | 'step' | 'head' | 'usage' | 'facts' | 'last_event' | 'ended_at'
>;

const updateRun = prepared((db, { id, state, step, head, usage, facts, last_event, ended_at }: Changing) =>
  db.updateTable('runs').set({ state, step, head, usage, facts, last_event, ended_at }).where('id', '=', id),
);

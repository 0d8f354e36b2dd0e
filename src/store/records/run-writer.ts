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

/** The runs of one tree, inside a transaction. Each run is read once, and saved before the transaction commits. */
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
    const ancestors: RunWriter[] = [];
    for (const id of run.attributes.ancestors ?? []) ancestors.unshift(await this.open(id));
    const writer = new RunWriter(this, run, ancestors);
    this.writers.set(runId, writer);
    return writer;
  }
}

/** One run, inside a transaction. Changes to `run` are saved before the transaction commits. */
export class RunWriter implements JournalWriter {
  readonly tree: RunTree;
  readonly db: Db;
  readonly content: Content;
  readonly run: RunRecord;
  /** The run's ancestors, its parent first. The run's events and usage are added to each ancestor too. */
  readonly ancestors: readonly RunWriter[];
  /** Set when the run has ended, or the attempt's turn has. The run's row and its event log then do not change. */
  ended: boolean;
  /** Set when another attempt has taken over the work of the attempt that is writing. */
  isSuperseded = false;
  /** The events that the run itself has logged in this transaction, each with its turn. */
  readonly emitted: { event: LoggedEvent; turn?: Turn }[] = [];
  readonly savedWaits = new Map<string, Wait>();
  readonly journalRows: NonNullable<JournalWriter['journalRows']> = new Map();
  readonly #initialLastEvent: number;
  readonly #initialJson: string;

  constructor(tree: RunTree, run: RunRecord, ancestors: readonly RunWriter[]) {
    this.tree = tree;
    this.db = tree.db;
    this.content = tree.content;
    this.run = run;
    this.ancestors = ancestors;
    this.ended = run.endedAt !== undefined;
    this.#initialLastEvent = run.lastEvent;
    this.#initialJson = JSON.stringify(run);
  }

  get hasNewEvents(): boolean {
    return this.run.lastEvent > this.#initialLastEvent;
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
    const forAncestors: EventBody = isAboutWaits(body)
      ? body
      : { type: 'sub-agent', runId, agent, event: body };
    for (const { run, ended } of this.ancestors) {
      if (!ended) await insertEvent(this.db, run.id, ++run.lastEvent, forAncestors, stored);
    }
  }

  /** Logs an event, unless the run has logged an event under this id already. */
  async emitOnce(id: string, event: LoggedEvent): Promise<void> {
    if (await this.hasEmitted(id)) return;
    await emittedEvents.write(this, id, true);
    await this.emit(event);
  }

  async hasEmitted(id: string): Promise<boolean> {
    return Boolean(await emittedEvents.get(this, id));
  }

  /** Logs each warning once in a run, so that later steps do not repeat it. */
  async warn(step: number, messages: readonly string[]): Promise<void> {
    for (const message of messages) await this.emitOnce(message, { type: 'warning', step, message });
  }

  /** Adds usage to the run and its ancestors. With `model`, the usage also counts in their spending by model. */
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
    if (this.ended || JSON.stringify(this.run) === this.#initialJson) return;
    const { id, state, step, head, usage, attributes, lastEvent, endedAt = null } = this.run;
    const json = { usage: JSON.stringify(usage), facts: stringifyAttributes(attributes) };
    await updateRun(this.db, { id, state, step, head, ...json, last_event: lastEvent, ended_at: endedAt });
  }
}

type MutableColumns = Pick<
  Selectable<Tables['runs']>,
  'id' | 'state' | 'step' | 'head' | 'usage' | 'facts' | 'last_event' | 'ended_at'
>;

const updateRun = prepared(
  (db, { id, state, step, head, usage, facts, last_event, ended_at }: MutableColumns) =>
    db
      .updateTable('runs')
      .set({ state, step, head, usage, facts, last_event, ended_at })
      .where('id', '=', id),
);

import { type Selectable, sql } from 'kysely';
import { RunFailure } from '../../agent/types/errors.js';
import { type EventBody, isAboutWaits } from '../../agent/types/events.js';
import { addUsage, type UsageCounters } from '../../agent/types/usage.js';
import type { Wait } from '../../agent/types/waits.js';
import type { Content } from '../content/content.js';
import { prepared, preparedForRows } from '../prepared.js';
import type { Db, Tables } from '../tables.js';
import type { Turn } from './attributes.js';
import { stringifyAttributes } from './attributes.js';
import { compactDeltas, deltaIn } from './compact-deltas.js';
import { emittedEvents, insertEventRows, type LoggedEvent, toEventRow } from './events.js';
import { isFollowed } from './followers.js';
import { type JournalWriter, upsertJournalRows } from './journal.js';
import { activeAgentAt, type RunRecord, readRun } from './runs.js';

/** Fewer rows than this are left as they are when a reply ends. */
const ROWS_WORTH_COMPACTING = 8;
/** A reply that is still streaming is compacted whenever it has this many loose rows. */
const MAX_LOOSE_ROWS = 1000;

/**
 * The runs of one tree, inside a transaction. A write of many runs' deltas has several trees in one of these. Each run
 * is read once. The runs and their new events are saved together, before the transaction commits.
 */
export class RunTree {
  readonly db: Db;
  readonly content: Content;
  readonly writers = new Map<string, RunWriter>();
  readonly newEvents: Tables['events'][] = [];
  readonly deferredRows: Tables['work'][] | undefined;
  readonly #preloaded: Map<string, RunRecord>;

  /** @param preloaded Set for a write of many runs, which also defers its writes to the journal. */
  constructor(db: Db, content: Content, preloaded?: readonly RunRecord[]) {
    this.db = db;
    this.content = content;
    this.deferredRows = preloaded && [];
    this.#preloaded = new Map(preloaded?.map((run) => [run.id, run]));
  }

  async open(runId: string): Promise<RunWriter> {
    const known = this.writers.get(runId);
    if (known) return known;
    const run = this.#preloaded.get(runId) ?? (await readRun(this.db, runId));
    const ancestors: RunWriter[] = [];
    for (const id of run.attributes.ancestors ?? []) ancestors.unshift(await this.open(id));
    const writer = new RunWriter(this, run, ancestors);
    this.writers.set(runId, writer);
    return writer;
  }

  async save(): Promise<void> {
    const { db } = this;
    const writers = [...this.writers.values()].filter(({ ended }) => !ended);
    const toCompact = writers.flatMap((writer) => writer.takeLooseDeltas() ?? []);
    const changed = writers.filter(({ isChanged }) => isChanged);
    const onlyLogged = writers.filter((writer) => writer.hasNewEvents && !changed.includes(writer));
    await Promise.all([
      insertEventRows(db, this.newEvents),
      upsertJournalRows(db, this.deferredRows ?? []),
      updateLastEvents(
        db,
        onlyLogged.map(({ run }) => ({ id: run.id, lastEvent: run.lastEvent })),
      ),
      ...changed.map(({ run }) => saveRun(db, run)),
    ]);
    for (const { runId, from } of toCompact) await compactDeltas(db, runId, from);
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
  #hasEndedReply = false;
  #hasLoggedMilestone = false;

  constructor(tree: RunTree, run: RunRecord, ancestors: readonly RunWriter[]) {
    this.tree = tree;
    this.db = tree.db;
    this.content = tree.content;
    this.run = run;
    this.ancestors = ancestors;
    this.ended = run.endedAt !== undefined;
    this.#initialLastEvent = run.lastEvent;
    this.#initialJson = withoutLastEvent(run);
  }

  get hasNewEvents(): boolean {
    return this.run.lastEvent > this.#initialLastEvent;
  }

  /** Whether another process may be waiting for the new events. Only a follower waits for a step's own events. */
  get isWorthAnnouncing(): boolean {
    return this.#hasLoggedMilestone || isFollowed(this.run);
  }

  /** Whether anything other than the length of the event log has changed. */
  get isChanged(): boolean {
    return withoutLastEvent(this.run) !== this.#initialJson;
  }

  get deferredRows(): Tables['work'][] | undefined {
    return this.tree.deferredRows;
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
    await this.#append(body, stored);
    const forAncestors: EventBody = isAboutWaits(body)
      ? body
      : { type: 'sub-agent', runId, agent, event: body };
    for (const ancestor of this.ancestors) if (!ancestor.ended) await ancestor.#append(forAncestors, stored);
  }

  async #append(event: EventBody, stored: string | undefined): Promise<void> {
    const { run } = this;
    const position = ++run.lastEvent;
    this.tree.newEvents.push(await toEventRow(this.db, run.id, position, event, stored));
    if (deltaIn(event)) run.attributes.firstLooseDelta ??= position;
    const { type } = event.type === 'sub-agent' ? event.event : event;
    if (!/^(model|tool)-|-delta$/.test(type)) this.#hasLoggedMilestone = true;
    if (type === 'model-finished' || type === 'model-discarded') this.#hasEndedReply = true;
  }

  /** Returns where the log is due to be compacted from, if it is, and takes that as done. */
  takeLooseDeltas(): { runId: string; from: number } | undefined {
    const { id: runId, lastEvent, attributes } = this.run;
    const from = attributes.firstLooseDelta;
    if (from === undefined || !(this.#hasEndedReply || lastEvent - from >= MAX_LOOSE_ROWS)) return undefined;
    attributes.firstLooseDelta = undefined;
    return lastEvent - from >= ROWS_WORTH_COMPACTING ? { runId, from } : undefined;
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
}

function withoutLastEvent(run: RunRecord): string {
  return JSON.stringify({ ...run, lastEvent: 0 });
}

function saveRun(db: Db, run: RunRecord): Promise<unknown> {
  const { id, state, step, head, usage, attributes, lastEvent, endedAt = null } = run;
  const json = { usage: JSON.stringify(usage), facts: stringifyAttributes(attributes) };
  return updateRun(db, { id, state, step, head, ...json, last_event: lastEvent, ended_at: endedAt });
}

const updateLastEvents = preparedForRows((db, runs: { id: string; lastEvent: number }[]) => {
  const cases = runs.map(({ id, lastEvent }) => sql`when ${id} then cast(${lastEvent} as bigint)`);
  return db
    .updateTable('runs')
    .set({ last_event: sql`case id ${sql.join(cases, sql` `)} end` })
    .where(
      'id',
      'in',
      runs.map(({ id }) => id),
    );
});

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

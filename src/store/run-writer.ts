import { Stop } from '../agent/errors.js';
import { addTallies, type Tally } from '../agent/usage.js';
import type { Content } from './content.js';
import { insertEvent, type LoggedEvent } from './events.js';
import type { RunRecord } from './runs.js';
import type { Db } from './tables.js';
import { keys, readWork, writeWork } from './work.js';

/** One run, inside a transaction. Changes to `run` are saved with it. */
export class RunWriter {
  readonly db: Db;
  readonly content: Content;
  readonly run: RunRecord;
  /** An attempt that outlives its run can neither add to the log nor change how the run ended. */
  readonly ended: boolean;

  constructor(db: Db, content: Content, run: RunRecord) {
    this.db = db;
    this.content = content;
    this.run = run;
    this.ended = run.endedAt !== undefined;
  }

  /** Throws when the run has ended, so that no new work starts for it. */
  checkAlive(): void {
    if (this.ended) throw new Stop({ code: 'cancelled', message: `Run "${this.run.id}" has ended.` });
  }

  async emit(event: LoggedEvent): Promise<void> {
    if (!this.ended) await insertEvent(this.db, this.run.id, ++this.run.lastEvent, event);
  }

  /** Logs an event unless the run has logged one under this id. */
  async emitOnce(id: string, event: LoggedEvent): Promise<void> {
    if ((await readWork(this.db, this.run.id, keys.logged(id))).result) return;
    await writeWork(this.db, this.run.id, keys.logged(id), { attempts: 1, progress: {}, result: true });
    await this.emit(event);
  }

  /** A warning is logged once in a run, and not again at each step. */
  async warn(step: number, messages: readonly string[]): Promise<void> {
    for (const message of messages) await this.emitOnce(message, { type: 'warning', step, message });
  }

  spend(usage: Tally): void {
    this.run.usage = addTallies(this.run.usage, usage);
  }

  async save(): Promise<void> {
    if (this.ended) return;
    const { id, state, step, head, usage, lastEvent, endedAt = null } = this.run;
    await this.db
      .updateTable('runs')
      .set({ state, step, head, usage: JSON.stringify(usage), last_event: lastEvent, ended_at: endedAt })
      .where('id', '=', id)
      .execute();
  }
}

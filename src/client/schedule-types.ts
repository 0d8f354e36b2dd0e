import type { AnyAgent, RunInput } from '../agent/define/run-input.js';
import type { PageOptions } from './types.js';

export type Overlap = 'skip' | 'buffer-one' | 'buffer-all' | 'cancel-other' | 'terminate-other' | 'allow-all';

/** When to start a run, and what each run is given. */
export type ScheduleOptions<A extends AnyAgent = AnyAgent> = RunInput<A> & {
  /** The schedule's id. A run's id is this with its time added. */
  id: string;
  /** Five fields, as in `0 9 * * MON-FRI`; or `@daily` and its like; or `@every 90m`. */
  cron: string;
  /** An IANA name, such as `Europe/Paris`. UTC by default. */
  timeZone?: string;
  /** What to do when a run is due and the one before has not ended. `skip` by default. */
  overlap?: Overlap;
};

export interface Schedule {
  id: string;
  agent: string;
  cron: string;
  timeZone: string;
  overlap: Overlap;
  taskQueue: string;
  paused: boolean;
  /** The next few times at which it is due. Empty while it is paused. */
  nextAt: string[];
  /** The ids of its last few runs, newest first. */
  recentRuns: string[];
}

/** Schedules are kept by Temporal. Given an id that none has, all but `set` throw `unknown_schedule`. */
export interface Schedules {
  /**
   * Creates the schedule, or replaces the one that has this id. One that is paused stays so.
   *
   * @example
   * await client.schedules.set('digest', { id: 'mornings', cron: '0 9 * * *', prompt: 'Sum up yesterday.' });
   */
  set<A extends AnyAgent = AnyAgent>(agent: string | A, options: ScheduleOptions<A>): Promise<Schedule>;
  get(id: string): Promise<Schedule>;
  /** A page of the namespace's schedules of runs, by id. A new one may take a moment to be listed. */
  list(options?: PageOptions): Promise<Schedule[]>;
  pause(id: string): Promise<void>;
  resume(id: string): Promise<void>;
  /** Makes a run due now, even while paused. The schedule's `overlap` applies. */
  trigger(id: string): Promise<void>;
  /** Runs that it has started go on. */
  delete(id: string): Promise<void>;
}

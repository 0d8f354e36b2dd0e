import type { AnyAgent, RunInput } from '../agent/define/run-input.js';
import type { PageOptions } from './page-types.js';

export type Overlap = 'skip' | 'buffer-one' | 'buffer-all' | 'cancel-other' | 'terminate-other' | 'allow-all';

/** When to start a run, and what each run is given. */
export type ScheduleOptions<A extends AnyAgent = AnyAgent> = RunInput<A> & {
  /** The schedule's id. Each run's id is this id followed by the run's scheduled time. */
  id: string;
  /** A cron expression of five fields, such as `0 9 * * MON-FRI`, or a shorthand such as `@daily` or `@every 90m`. */
  cron: string;
  /** An IANA name, such as `Europe/Paris`. UTC by default. */
  timeZone?: string;
  /** What happens when a run is due and the previous run has not ended. The default is `skip`. */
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
  /** The next few times at which a run is due. The list is empty while the schedule is paused. */
  nextAt: string[];
  /** The ids of its last few runs, newest first. */
  recentRuns: string[];
}

/**
 * Manages schedules, which Temporal stores. Each method that takes an id throws `unknown_schedule` if no schedule has
 * that id.
 */
export interface Schedules {
  /**
   * Creates a schedule, or replaces the schedule that has this id. A paused schedule stays paused.
   *
   * @example
   * await client.schedules.set('digest', { id: 'mornings', cron: '0 9 * * *', prompt: 'Sum up yesterday.' });
   */
  set<A extends AnyAgent = AnyAgent>(agent: string | A, options: ScheduleOptions<A>): Promise<Schedule>;
  get(id: string): Promise<Schedule>;
  /** Lists a page of the namespace's Perdure schedules, ordered by id. A new schedule may take a moment to appear. */
  list(options?: PageOptions): Promise<Schedule[]>;
  pause(id: string): Promise<void>;
  resume(id: string): Promise<void>;
  /** Makes a run due now, even while paused. The schedule's `overlap` applies. */
  trigger(id: string): Promise<void>;
  /** Deletes a schedule. The runs that it has started continue. */
  delete(id: string): Promise<void>;
}

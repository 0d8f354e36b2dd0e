/**
 * A reader of a run's events marks the run as followed, so that workers write its tokens as they come. The mark lasts
 * for a number of steps and not for a time. So it needs no clock, and a reader of a waiting run writes nothing.
 */
import type { RunRecord } from './runs.js';

const STEPS_AHEAD = 5;
/** A reader renews the mark when it has fewer steps than this left. */
const RENEWAL_STEPS = 2;

export function isFollowed({ step, attributes }: Pick<RunRecord, 'step' | 'attributes'>): boolean {
  return (attributes.followedThrough ?? -1) >= step;
}

export function isFollowMarkDue({ step, attributes, endedAt }: RunRecord): boolean {
  return !endedAt && (attributes.followedThrough ?? -1) < step + RENEWAL_STEPS;
}

export function markFollowed(run: RunRecord): void {
  run.attributes.followedThrough = run.step + STEPS_AHEAD;
}

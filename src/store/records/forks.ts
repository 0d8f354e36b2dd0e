/** Copies a run's records to its fork. Content is shared between the two, and is not copied. */

import { inheritLoads } from './artifacts.js';
import { attemptTallies } from './attempt-tallies.js';
import { calls, recordedResults } from './calls.js';
import { compensationSteps } from './compensations.js';
import { emittedEvents, relayOffset } from './events.js';
import {
  failureDeliveries,
  flowPositions,
  flowStepNumbers,
  replayChecklist,
  sourcePositions,
} from './flow-log.js';
import { messageRefusals, resumedMessages, turnResults } from './inbox.js';
import type { Inheritable, RecordName } from './journal.js';
import { replies, sideRequests, stepResults } from './replies.js';
import { otherRequesters } from './requesters.js';
import { forgottenMessages } from './restore.js';
import type { RunWriter } from './run-writer.js';
import { restoreState, stateSnapshots, stateValues } from './state.js';
import { notifications, standingApprovals } from './waits.js';

/**
 * A fork is created under this lock, so that its source is not deleted halfway, and so that garbage collection can
 * tell which forks are new. Take it after a tree's lock, and never before. Its name has a control character, so it
 * cannot clash with a tree's lock, which is named by a run's id.
 */
export const FORKS_LOCK = '\tforks';

const ALL_RECORDS: Record<RecordName, Inheritable> = {
  replies,
  stepResults,
  sideRequests,
  calls,
  attemptTallies,
  recordedResults,
  stateValues,
  stateSnapshots,
  turnResults,
  messageRefusals,
  forgottenMessages,
  resumedMessages,
  standingApprovals,
  notifications,
  otherRequesters,
  compensationSteps,
  emittedEvents,
  relayOffset,
  flowStepNumbers,
  flowPositions,
  sourcePositions,
  replayChecklist,
  failureDeliveries,
};

/** Gives a fork the records of its source's steps before `from`, as the definition of each kind says. */
export async function inheritRecords(fork: RunWriter, sourceId: string, from: number): Promise<void> {
  for (const kind of Object.values(ALL_RECORDS)) await kind.inherit(fork, sourceId, from);
  await restoreState(fork);
  await inheritLoads(fork.db, sourceId, fork.run.id, from);
}

/** The records with which a retry or a fork gives a flow's body the outcomes that it had before, in the same order. */
import type { DeliveredResult } from '../../agent/types/built-in-steps.js';
import { counterRecord, mutableRecord, writeOnceRecord } from './journal.js';

/** The number of each step, by its identity: the digest of its name, its arguments and which repeat of those it is. */
export const flowStepNumbers = writeOnceRecord<string, number>({
  prefix: 'purpose',
  suffixOf: (identity) => identity,
  inheritedByFork: ({ result: step }, from) => (step !== undefined && step < from ? {} : undefined),
});

export interface FlowPosition {
  /** Set once the body has been given the step's outcome. */
  delivered: DeliveredResult;
  /** Temporal's id of the execution that was given it. */
  execution: string;
  /** The length of that execution's history at the time, which tells its workflow tasks apart. */
  historyLength: number;
  /** The position that the outcome must take, when that is known before the outcome is. */
  reserved: number;
}

/** Where each step's outcome stands in the order of delivery, by step. */
export const flowPositions = mutableRecord<number, FlowPosition>({
  prefix: 'given',
  stepOf: (step) => step,
  inheritedByFork: true,
  isSet: ({ delivered }) => delivered !== undefined,
  storedProgressNames: { delivered: 'given' },
});

/** In a fork that uses recorded results: the position of each step's outcome in the source, by the step's identity. */
export const sourcePositions = mutableRecord<string, { position: number }>({
  prefix: 'place',
  suffixOf: (identity) => identity,
  inheritedByFork: false,
  storedProgressNames: { position: 'place' },
});

/** The finished steps that the body has not reached again since the run was retried or forked. */
export interface ReplayChecklist {
  /** The body must reach these steps before it may begin a new one. */
  mustReplay: number[];
  /** These steps began after the failure that the retry took back, so they may have been a reaction to it. */
  afterFailure: number[];
  /** The body may reach these steps or not. */
  optional: number[];
}

export const replayChecklist = mutableRecord<void, ReplayChecklist>({
  prefix: 'unclaimed',
  inheritedByFork: false,
  storedProgressNames: { mustReplay: 'due', afterFailure: 'aftermath', optional: 'spare' },
});

/** How many times an execution has been given the failure of its nth step. */
export const failureDeliveries = counterRecord<{ execution: string; ordinal: number }>({
  prefix: 'delivery',
  suffixOf: ({ execution, ordinal }) => `${execution}/${ordinal}`,
  inheritedByFork: false,
});

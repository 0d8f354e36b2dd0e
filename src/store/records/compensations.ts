/** The records with which a run's calls are undone. `activities/compensation/` describes how they are used. */
import type { CallRef } from '../../agent/loop/protocol.js';
import { mutableRecord } from './journal.js';

/** A step of a run that compensates. It may be an ancestor of the run that made the call. */
export type CompensationStepRef = [runId: string, step: number];

/** The steps that have dealt with a call, in the order in which they were taken. It is kept with the call's own run. */
export const compensationSteps = mutableRecord<
  CallRef,
  { settling: CompensationStepRef[]; undoing: CompensationStepRef[] }
>({
  prefix: 'compensation',
  stepOf: ({ step }) => step,
  suffixOf: ({ index }) => index,
  inheritedByFork: false,
});

/** The call that a step of a compensation is about. */
export interface CompensatedCall {
  runId: string;
  step: number;
  index: number;
  callId: string;
  tool: string;
  /** The agent that made the call. */
  agent: string;
}

/** What a step of a compensation stores beside its call. */
export interface CompensationTarget extends CompensatedCall {
  /** Either the step asks a person what became of the call, or it undoes the call. */
  purpose: 'settle' | 'undo';
  /** The key that the step's waits show. For an undo, it is also the key that `compensate` is given. */
  idempotencyKey: string;
}

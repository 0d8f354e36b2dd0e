/** The activities that the workflow schedules. Their names and payloads are in histories, so they stay. */
import type { Failure } from '../agent/errors.js';
import type {
  CallRef,
  CallReport,
  Ending,
  LoopState,
  Resolution,
  Verdict,
  WaitRef,
} from '../agent/loop/protocol.js';
import type { AgentRunResult, AgentRunStatus, RunMemo } from './definitions.js';

/** The run's id is the workflow's, which Temporal gives every activity. */
export interface InStore {
  store?: string;
}

export interface LastLook {
  /** The attempts are used up: report what is recorded, and start nothing. */
  lastLook?: true;
}

export type StepInput = Pick<LoopState, 'step' | 'head' | 'unused'> & LastLook;

export interface Closed extends AgentRunResult {
  step: number;
  failure?: Failure;
}

export type Opened = RunMemo & ({ state: LoopState } | { closed: Closed });

export interface OpenedWait {
  wait: AgentRunStatus['waits'][number];
  /** Set when the wait has been decided already. */
  resolution?: Resolution;
}

/** The signal by which a call that stays under way tells its workflow of a wait that it has opened. */
export const ASKED_SIGNAL = 'perdure.asked';

export interface Asked {
  index: number;
  wait: OpenedWait['wait'];
}

export interface Judged {
  waitId?: string;
  resolution?: Resolution;
  /** Other waits of the same call, which have that resolution too. */
  closed?: string[];
  /** Why the signal had no effect. */
  refused?: string;
}

export interface Activities {
  /** `ref` stands for a request that the client left in the store. */
  'perdure.open'(input: InStore & { request?: unknown; ref?: string }): Promise<Opened>;
  'perdure.model'(input: InStore & StepInput): Promise<Verdict>;
  'perdure.tool'(input: InStore & CallRef & LastLook): Promise<CallReport>;
  'perdure.wait'(input: InStore & WaitRef): Promise<OpenedWait>;
  'perdure.decide'(input: InStore & { signal: unknown; fallbackId: string }): Promise<Judged>;
  'perdure.close'(input: InStore & (Ending | { failure: Failure })): Promise<Closed>;
  /** Fails until it reaches a worker that has the run's store and, if named, its agent. */
  'perdure.awaitWorker'(input: InStore & { agent?: string }): Promise<void>;
}

/** Failures that are about the worker and not the work. They cost a run no attempts. */
export const WRONG_WORKER: readonly string[] = ['store_mismatch', 'store_unavailable', 'unknown_agent'];

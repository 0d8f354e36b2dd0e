/** The records of a step's model requests, of the reply that they led to, and of what that reply means for the run. */

import type { SideReply } from '../../agent/define/context.js';
import type { OutputMode } from '../../agent/define/output.js';
import type { StepResult } from '../../agent/loop/protocol.js';
import type { ApproverRule } from '../../agent/types/approvers.js';
import type { Json } from '../../agent/types/json.js';
import type { ModelDelta, ModelReply } from '../../agent/types/model.js';
import type { UsageCounters } from '../../agent/types/usage.js';
import type { WaitPolicy } from '../../agent/types/waits.js';
import type { CompensationTarget } from './compensations.js';
import { attemptRecord, type Entry, writeOnceRecord } from './journal.js';

/** One request to one model. */
export interface ModelAttempt {
  number: number;
  provider: string;
  name: string;
  mode: OutputMode;
  /** The blob of the request that the model was sent. */
  sent?: string;
}

/** A model's reply to one request, with what is still to be recorded about it. It is stored as a blob for hooks. */
export interface ModelResponse {
  attempt: ModelAttempt;
  reply: ModelReply;
  latencyMs: number;
  /** The usage that has not been added to the run's yet. */
  usage: UsageCounters;
  /** All the text that the model streamed. */
  streamed: string;
  /** The deltas that are not in the event log yet. */
  unwritten: ModelDelta[];
  /** How many characters of deltas came before the unwritten ones. */
  written?: number;
}

export interface ReplyProgress {
  /** The head of the transcript that the model is asked to answer. */
  base: string | null;
  /** The usage of this step's requests that are over. */
  spent: UsageCounters;
  /**
   * The estimated usage of the request in progress. It is charged to the run if the request never reports its usage.
   */
  inFlight: UsageCounters;
  /** The blobs of the responses that hooks have been given, in order. */
  cachedResponses: string[];
  /** The latest request. */
  attempt: ModelAttempt;
  /** The blobs of earlier requests, kept from garbage collection because one of them may still bring the reply. */
  earlierRequests: string[];
  /** How many characters of the latest request's deltas are in the event log. */
  logged: number;
}

export interface ReplyRecord {
  /** The transcript's head, which is the reply. */
  head: string;
  /** How the model was asked for the output, unless that was through a tool. */
  mode?: 'native' | 'prompted';
  /** The blob of the request that the model was sent. */
  sent?: string;
  /** After a hand-off: the agent that answered. */
  agent?: string;
}

export type ReplyEntry = Entry<ReplyRecord, ReplyProgress>;

/** Each step's reply, by step. `attempts` counts the step's model requests. */
export const replies = attemptRecord<number, ReplyRecord, ReplyProgress>({
  prefix: 'reply',
  stepOf: (step) => step,
  inheritedByFork: true,
  storedProgressNames: { cachedResponses: 'kept', earlierRequests: 'overtaken' },
});

/** Who must approve a call, and what they are told of it. */
export interface ApprovalTerms {
  approvers?: ApproverRule[];
  summary?: string;
}

export interface StepRecord {
  /** What the model activity returned to the workflow. */
  stepResult: StepResult;
  /** Set when the reply's text is the run's output. */
  output?: Json;
  /** The wait policy of each call that has one, by the call's index. */
  waits?: Record<number, WaitPolicy>;
  /** The terms of each call's approval, for the calls that have any, by the call's index. */
  terms?: Record<number, ApprovalTerms>;
  /** In a flow: why the step needs approval. */
  reason?: string;
  /** For a step of a compensation: the call that it is about. */
  compensates?: CompensationTarget;
}

/** What was planned from each step's reply, by step. */
export const stepResults = writeOnceRecord<number, StepRecord>({
  prefix: 'verdict',
  stepOf: (step) => step,
  inheritedByFork: true,
  storedResultNames: { stepResult: 'verdict' },
});

export interface SideRequestRecord extends SideReply {
  /** The blob of the request that the model was sent. */
  sent?: string;
  /** The length of the run's event log when the reply came. */
  offset?: number;
}

/** The replies to `ctx.requestModel`. `writeId` tells a repeated write from a second request with the same id. */
export const sideRequests = attemptRecord<
  { step: number; id: string },
  SideRequestRecord,
  { writeId: string }
>({
  prefix: 'side',
  stepOf: ({ step }) => step,
  suffixOf: ({ id }) => id,
  inheritedByFork: true,
  storedProgressNames: { writeId: 'purchase' },
});

export function labelOf({ provider, name }: Pick<ModelAttempt, 'provider' | 'name'>): string {
  return `${provider}:${name}`;
}

/** The names and payloads by which anything that speaks to Temporal reaches a run. */
import type { QueryDefinition, SignalDefinition } from '@temporalio/workflow';
import type { RunSettings } from '../agent/define/run-settings.js';
import type { Failure } from '../agent/types/errors.js';
import type { Json } from '../agent/types/json.js';
import type { Prompt } from '../agent/types/messages.js';
import type { Usage } from '../agent/types/usage.js';
import type { DecideSignal, RunState, Wait } from '../agent/types/waits.js';

export const WORKFLOW_TYPE = 'agentRun';

/** The most that a request, a decision or an output may take in history. Larger ones stay in the store. */
export const INLINE_BYTES = 64 * 1024;

export interface AgentRunInput extends RunSettings {
  agent: string;
  context?: Json;
}

export interface AgentRunResult {
  /** Left out when it is larger than 64 KiB. Read it with the client then. */
  output?: Json;
  /** Set in place of a large output: its hash in the store. */
  outputRef?: string;
  usage: Usage;
}

export interface AgentRunStatus {
  state: RunState;
  step: number;
  /** A conversation's latest turn. */
  turn?: number;
  /** Of the run and its sub-agents, as of its latest step. */
  usage: Usage;
  /** Those of its sub-agents too. Arguments too large to travel inline give way to `argsPreview`, the start of their JSON. */
  waits: (Wait & { argsPreview?: string })[];
  /** Why no worker can go on with the run for now, such as a wrong store. */
  blocked?: string;
  error?: Failure;
}

/** Answers a wait. The first valid decision is final. */
export const decide = { type: 'signal', name: 'decide' } as SignalDefinition<[DecideSignal], 'decide'>;

export interface SendSignal {
  /** A second message with the same id is dropped. */
  id?: string;
  prompt: Prompt;
  /** In mid-turn, `queue` waits for a turn of its own, and `steer` is read at the next step. */
  mode?: 'queue' | 'steer';
}

/** A message to a conversation, or steering for any other run. */
export const send = { type: 'signal', name: 'send' } as SignalDefinition<[SendSignal], 'send'>;

/** Stops a conversation's turn: the one with this number, or else whichever is under way. */
export const interrupt = { type: 'signal', name: 'interrupt' } as SignalDefinition<
  [{ turn?: number }?],
  'interrupt'
>;

/** Completes a conversation, once it has answered the messages that it has. */
export const finish = { type: 'signal', name: 'finish' } as SignalDefinition<[], 'finish'>;

/** Asks a run where it stands. A worker must be up to answer. */
export const status = { type: 'query', name: 'status' } as QueryDefinition<AgentRunStatus, [], 'status'>;

/** Kept in the workflow's memo under `perdure`, so that a client can check a run while no worker is up. */
export interface RunMemo {
  store: string;
  digest: string;
}

export interface TemporalPriority {
  priorityKey?: number;
  fairnessKey?: string;
  fairnessWeight?: number;
}

/** A run's priority and share, in Temporal's terms. */
export function priorityOf({ priority, fairness }: RunSettings): TemporalPriority | undefined {
  if (priority === undefined && !fairness) return undefined;
  return { priorityKey: priority, fairnessKey: fairness?.key, fairnessWeight: fairness?.weight };
}

/** The workflow type, signals, query and payloads through which any Temporal client reaches a run. */
import type { SearchAttributePair } from '@temporalio/common';
import type { QueryDefinition, SignalDefinition } from '@temporalio/workflow';
import type { Metadata, RunSettings } from '../agent/define/run-settings.js';
import type { Failure } from '../agent/types/errors.js';
import type { Json } from '../agent/types/json.js';
import type { Prompt } from '../agent/types/messages.js';
import type { Usage } from '../agent/types/usage.js';
import type { DecideSignal, RunState, Wait } from '../agent/types/waits.js';

export const WORKFLOW_TYPE = 'agentRun';

/** The largest request, decision or output that travels in history. A larger one stays in the store. */
export const INLINE_BYTES = 64 * 1024;

export interface AgentRunInput extends RunSettings {
  agent: string;
  context?: Json;
}

export interface AgentRunResult {
  /** Absent when the output is larger than 64 KiB. Use Perdure's client to read such an output. */
  output?: Json;
  /** The hash under which the store has a large output. It is set in place of `output`. */
  outputRef?: string;
  usage: Usage;
}

export interface AgentRunStatus {
  state: RunState;
  step: number;
  /** A conversation's latest turn. */
  turn?: number;
  /** The usage of the run and its sub-agents, as of the run's latest step. */
  usage: Usage;
  /**
   * The open waits of the run and its sub-agents. If a wait's arguments are too large for history, `argsPreview` has
   * the start of their JSON in place of `args`.
   */
  waits: (Wait & { argsPreview?: string })[];
  /** Why no worker can continue the run at present, for example because the workers use another store. */
  blocked?: string;
  error?: Failure;
}

/** Answers a wait. The first valid decision is final. */
export const decide = { type: 'signal', name: 'decide' } as SignalDefinition<[DecideSignal], 'decide'>;

export interface SendSignal {
  /** A second message with the same id is dropped. */
  id?: string;
  prompt: Prompt;
  /**
   * What happens during a turn: with `queue` the message waits for its own turn, and with `steer` the next step reads
   * it.
   */
  mode?: 'queue' | 'steer';
  /** The sender, who then counts among the run's requesters. */
  requester?: string;
}

/** Sends a message to a conversation, or steers any other run. */
export const send = { type: 'signal', name: 'send' } as SignalDefinition<[SendSignal], 'send'>;

/** Stops the conversation's turn with this number. Without a number, it stops the turn in progress. */
export const interrupt = { type: 'signal', name: 'interrupt' } as SignalDefinition<
  [{ turn?: number }?],
  'interrupt'
>;

/** Completes a conversation after it has answered the messages that it has received. */
export const finish = { type: 'signal', name: 'finish' } as SignalDefinition<[], 'finish'>;

/** Returns a run's status. Only a running worker can answer the query. */
export const status = { type: 'query', name: 'status' } as QueryDefinition<AgentRunStatus, [], 'status'>;

/** Stored in the workflow's memo under `perdure`, so that a client can check a run while no worker is running. */
export interface RunMemo {
  /** The id of the run's store. */
  store: string;
  /** The digest of the run's request. */
  digest: string;
  /** For the workflow of a retry: how many times the run has been retried, this time included. */
  epoch?: number;
  /** Set for the workflow that was started to compensate the run. It has an `epoch` too. */
  compensating?: true;
}

export interface TemporalPriority {
  priorityKey?: number;
  fairnessKey?: string;
  fairnessWeight?: number;
}

/** Converts a run's `priority` and `fairness` to Temporal's priority options. */
export function priorityOf({ priority, fairness }: RunSettings): TemporalPriority | undefined {
  if (priority === undefined && !fairness) return undefined;
  return { priorityKey: priority, fairnessKey: fairness?.key, fairnessWeight: fairness?.weight };
}

/** The search attributes that a run has if its client has `searchAttributes` on. */
export const SEARCH_ATTRIBUTES = {
  agent: { name: 'PerdureAgent', type: 'KEYWORD' },
  tenant: { name: 'PerdureTenant', type: 'KEYWORD' },
  waiting: { name: 'PerdureWaiting', type: 'BOOL' },
} as const;

/** The longest keyword that Temporal's SQL visibility stores can hold. */
const KEYWORD_CHARACTERS = 255;

/** The search attributes that a run's workflow starts with. */
export function searchAttributesOf(agent: string, { tenant = null }: Metadata = {}): SearchAttributePair[] {
  const attributes: SearchAttributePair[] = [
    { key: SEARCH_ATTRIBUTES.agent, value: agent },
    { key: SEARCH_ATTRIBUTES.waiting, value: false },
  ];
  if (tenant === null) return attributes;
  // Postgres cannot index a null character or half of a surrogate pair.
  const characters = [...String(tenant).replace(/[\p{Cc}\p{Cs}]/gu, '\ufffd')];
  const value = characters.slice(0, KEYWORD_CHARACTERS).join('');
  return [...attributes, { key: SEARCH_ATTRIBUTES.tenant, value }];
}

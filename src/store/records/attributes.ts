/**
 * A run's attributes: the small values that every write to the run needs at hand, grouped by the feature that owns
 * them. They are stored as JSON in the column `facts`, so add optional fields and never change one. They are not
 * encrypted, so they hold no users' content. A fork inherits none of them, and sets its own when it is created.
 */
import type { Limits } from '../../agent/loop/limits.js';
import type { OutputRef } from '../../agent/loop/protocol.js';
import type { DeliveredResult } from '../../agent/types/built-in-steps.js';
import type { Spending, UsageCounters } from '../../agent/types/usage.js';
import { fieldCodec } from './stored-names.js';

export interface RunAttributes
  extends LifecycleAttributes,
    EventAttributes,
    TreeAttributes,
    LimitAttributes,
    ConversationAttributes,
    ForkAttributes,
    FlowAttributes,
    CompensationAttributes {}

interface LifecycleAttributes {
  /** How many times the run has been retried. Bookkeeping from an earlier epoch may no longer write. */
  epoch?: number;
  retriedAt?: string;
  /** The steps up to and including this one are over. An attempt at one of them can no longer change the run. */
  lastClosedStep?: number;
  /** When the workflow last cancelled a tool call that was under way, by Temporal's clock. */
  callCancelledAt?: number;
  /** The store was restored from a backup, and has forgotten what the run did up to this step. See `restore.ts`. */
  forgottenThrough?: number;
  /** Set once the `onRunStart` hooks have passed. */
  startHooksDone?: true;
  /** Set while the `onRunEnd` hooks are running. */
  closing?: true;
  /** Set once a message has been refused because it arrived while the run was closing. */
  hasLateRefusals?: true;
  /** The span that started the run. */
  caller?: CallerSpan;
  /** The blob of the tools that the run's caller has offered to run itself. */
  offeredTools?: string;
}

interface EventAttributes {
  /** Somebody is reading the run's events. Up to this step, tokens are written as they come, also by its sub-agents. */
  followedThrough?: number;
  /** The position of the first delta that has not been compacted yet. */
  firstLooseDelta?: number;
}

interface TreeAttributes {
  /** For a sub-agent's run: the ids of its ancestors, the root first. */
  ancestors?: string[];
  /** Starts with the path of each ancestor, so that a prefix finds a run's descendants. A root has none. */
  path?: string;
  /** Set once the run has started a sub-agent. */
  hasChildren?: true;
  /** The latest two hand-offs. Each has the first step that the new agent answers, and that agent's name. */
  handOffs?: [from: number, agent: string][];
}

interface LimitAttributes {
  /** The limits that the agent and the request set when the run was opened. */
  limits?: Limits;
  /** The limits that people have raised since. */
  raisedLimits?: Limits;
  /** How many budget waits have ended with a limit raised. */
  timesRaised?: number;
  /** The tenant whose budget covers the run. See `activities/budgets/cover-run.ts`. */
  budgetOf?: string;
  /** The start of the budget's period that the run has last waited for. Temporal's clock has shown that it has come. */
  budgetPeriodFrom?: string;
  /** The run's usage by agent and model, with that of its descendants. */
  spending?: Spending<UsageCounters>[];
}

interface ConversationAttributes {
  conversation?: true;
  /** A conversation's latest turn. */
  turn?: Turn;
  /** How many messages the run has been sent. */
  messageCount?: number;
  /** Outside a conversation: the output that the run would have ended with if a late message had not arrived. */
  previousOutput?: OutputRef;
}

interface ForkAttributes {
  fork?: { runId: string; from: number };
  /** The agent that answered the fork's first step, if that was after a hand-off. */
  forkedAgent?: string;
}

interface FlowAttributes {
  flow?: true;
  /** The last position given to a step's outcome. In a fork, it also has the flow's usage before the fork began. */
  replayLog?: DeliveredResult;
}

interface CompensationAttributes {
  /** The ends at which the run compensates by itself, as its agents had them when each took the run. */
  compensateOn?: readonly ('failed' | 'cancelled')[];
  /** Set from the moment that the run begins to compensate. It is doing so for as long as it has not ended. */
  compensation?: CompensationProgress;
}

export interface CompensationProgress {
  /** The steps from this one on are the compensation's, and not the run's own. */
  firstStep: number;
  /** The blob of the list of calls that can be undone, once it has been made. */
  calls?: string;
  /** How many of those calls have been looked at. Each is looked at twice: to settle it, and to undo it. */
  position: number;
  /** The step that was planned last. */
  step?: number;
  /** Set once every call has been dealt with. */
  outcome?: 'completed' | 'incomplete';
  /** The run has begun to compensate by itself, and has not yet found anything to do. */
  isTentative?: true;
  /** When the run was reopened. It is set only if the run had ended before this compensation began. */
  reopenedAt?: string;
}

export interface SpanRef {
  traceId: string;
  spanId: string;
}

/** The span that started a run. A sub-agent's span is its child, and a root run's span links to it. */
export interface CallerSpan extends SpanRef {
  /** Set when the span belongs to a tool call. The span then stays open until the run ends. */
  call?: { tool: string; id: string; step: number; startedAt: number; parentId: string };
}

export interface Turn {
  number: number;
  open: boolean;
  firstStep: number;
  /** The offset of the turn's `turn-started` event. */
  offset?: number;
  /** When the turn began, by the workflow's clock. */
  startedAt: number;
  /** The head of the run's transcript when the turn began. */
  head: string | null;
  /** The run's usage when the turn began. */
  usage: UsageCounters;
}

const codec = fieldCodec<RunAttributes>({
  epoch: 'retries',
  lastClosedStep: 'settled',
  startHooksDone: 'started',
  offeredTools: 'offered',
  ancestors: 'above',
  hasChildren: 'delegates',
  handOffs: 'speakers',
  raisedLimits: 'granted',
  timesRaised: 'grants',
  messageCount: 'mail',
  previousOutput: 'standing',
  replayLog: 'course',
});

export function parseAttributes(json: string): RunAttributes {
  return codec.fromStored(JSON.parse(json));
}

export function stringifyAttributes(attributes: RunAttributes): string {
  return JSON.stringify(codec.toStored(attributes));
}

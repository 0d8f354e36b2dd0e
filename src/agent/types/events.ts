import type { Approval, Quorum } from './approvers.js';
import type { Failure } from './errors.js';
import type { Json } from './json.js';
import type { FilePart, FinishReason, Prompt, ToolOutcome } from './messages.js';
import type { Usage } from './usage.js';
import type { Decision, Wait } from './waits.js';

/** The content of an event, without the offset and the time that the log adds. */
export type EventBody =
  | { type: 'run-started'; agent: string; forkOf?: { runId: string; from: number } }
  /** The run had failed and has been retried. It continues from `step`. */
  | { type: 'run-retried'; step: number }
  /** The run has begun to undo its calls. If it had ended, it is live again until it has logged its end a second time. */
  | { type: 'compensation-started' }
  | { type: 'compensation-ended'; state: 'completed' | 'incomplete' | 'stopped'; reason?: string }
  | { type: 'message-received'; messageId: string; mode: 'queue' | 'steer'; prompt: Prompt }
  /** The message has entered the transcript, and the model sees it at this step. */
  | { type: 'message-read'; messageId: string; step: number }
  | { type: 'message-refused'; messageId?: string; reason: string }
  | { type: 'turn-started'; turn: number; messageId?: string }
  /** `usage` covers only this turn. */
  | { type: 'turn-completed'; turn: number; output: Json; usage: Usage }
  | { type: 'turn-failed'; turn: number; error: Failure; usage: Usage }
  /** From the next step on, `agent` answers. */
  | { type: 'handed-off'; step: number; agent: string }
  /** A call has started a sub-agent as the run `runId`. */
  | { type: 'delegated'; step: number; callId: string; runId: string; agent: string }
  /** Wraps an event of a sub-agent at any depth. A sub-agent's events about waits are logged without this wrapper. */
  | { type: 'sub-agent'; runId: string; agent: string; event: EventBody }
  /** `textIsOutput`: unless the reply goes on to call a tool, its text is the run's output. */
  | { type: 'model-started'; step: number; attempt: number; model: string; textIsOutput?: true }
  | { type: 'text-delta'; step: number; attempt: number; text: string }
  | { type: 'reasoning-delta'; step: number; attempt: number; text: string }
  /**
   * A fragment of JSON that contains a structured output at `path`. Fragments with the same `index` belong together.
   */
  | { type: 'output-delta'; step: number; attempt: number; index: number; path: string[]; text: string }
  /** Drop the deltas of this attempt: they are not part of the reply. */
  | { type: 'model-discarded'; step: number; attempt: number; reason: string }
  | {
      type: 'model-finished';
      step: number;
      attempt: number;
      model: string;
      /** The provider's own name for the model that answered. */
      answeredBy?: string;
      finishReason: FinishReason;
      /** The usage of the whole step, including its failed attempts. */
      usage: Usage;
      latencyMs: number;
    }
  /** User code, an MCP server or a capability has received a reply from a model. It counts toward the run's usage. */
  | { type: 'model-consulted'; step: number; model: string; usage: Usage }
  | {
      type: 'tool-progress';
      step: number;
      callId: string;
      tool: string;
      message?: string;
      done?: number;
      total?: number;
    }
  | { type: 'tool-started'; step: number; attempt: number; callId: string; tool: string; args: Json }
  | { type: 'tool-errored'; step: number; attempt: number; callId: string; tool: string; reason: string }
  | {
      type: 'tool-finished';
      step: number;
      /** The tool did not run: a fork has taken this result from its source. */
      recorded?: true;
      callId: string;
      tool: string;
      outcome: ToolOutcome;
      content: Json;
      files?: FilePart[];
      replacedArgs?: Json;
      failedSubAgent?: string;
    }
  /** A call has returned its result after its turn ended. The transcript shows the call as interrupted. */
  | {
      type: 'tool-finished-late';
      step: number;
      callId: string;
      tool: string;
      outcome: ToolOutcome;
      content: Json;
    }
  | { type: 'wait-opened'; wait: Wait }
  | { type: 'wait-reminded'; waitId: string; reminder: number }
  /** An approval has been counted, and the wait needs more. For a question, `value` is the answer that was given. */
  | {
      type: 'wait-approved';
      waitId: string;
      approval: Approval;
      value?: Json;
      needed: Quorum['needed'];
      signalId?: string;
    }
  /** The members of `groups` may now decide the wait too. */
  | { type: 'wait-escalated'; waitId: string; groups: string[] }
  | { type: 'wait-decided'; waitId: string; decision: Decision; signalId?: string }
  /** The wait has closed without a decision, because none is needed any more. */
  | { type: 'wait-closed'; waitId: string; reason: string }
  | { type: 'decision-refused'; waitId?: string; reason: string; by?: string; signalId?: string }
  | { type: 'warning'; step: number; message: string }
  | { type: 'run-completed'; output: Json; usage: Usage }
  | { type: 'run-failed'; error: Failure; usage: Usage }
  | { type: 'run-cancelled'; error: Failure; usage: Usage };

/** One entry in a run's log. Later releases may add types, so ignore those that you do not know. */
export type RunEvent = EventBody & {
  /** Counts from 1, with no gaps. Pass it as `after` to resume. */
  offset: number;
  at: string;
};

export function endsRun({ type }: { type: string }): boolean {
  return type === 'run-completed' || type === 'run-failed' || type === 'run-cancelled';
}

const ABOUT_WAITS = [
  'wait-opened',
  'wait-reminded',
  'wait-approved',
  'wait-escalated',
  'wait-decided',
  'wait-closed',
  'decision-refused',
] as const;

/** An entry of a run's audit trail. */
export type WaitEvent = Extract<RunEvent, { type: (typeof ABOUT_WAITS)[number] }>;

export function isAboutWaits({ type }: { type: string }): boolean {
  return (ABOUT_WAITS as readonly string[]).includes(type);
}

import type { Failure } from './errors.js';
import type { Json } from './json.js';
import type { FilePart, FinishReason, ToolOutcome } from './messages.js';
import type { Usage } from './usage.js';
import type { Decision, Wait } from './waits.js';

/** What happened, before the log gives it an offset and a time. */
export type EventBody =
  | { type: 'run-started'; agent: string }
  /** `textIsOutput`: unless the reply goes on to call a tool, its text is the run's output. */
  | { type: 'model-started'; step: number; attempt: number; model: string; textIsOutput?: true }
  | { type: 'text-delta'; step: number; attempt: number; text: string }
  | { type: 'reasoning-delta'; step: number; attempt: number; text: string }
  /** A piece of JSON that holds a structured output at `path`. Pieces with one `index` belong together. */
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
      /** Of the whole step, its failed attempts included. */
      usage: Usage;
      latencyMs: number;
    }
  /** Users' code, an MCP server or a capability has had a reply from a model, on the run's account. */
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
      callId: string;
      tool: string;
      outcome: ToolOutcome;
      content: Json;
      files?: FilePart[];
      replacedArgs?: Json;
    }
  | { type: 'wait-opened'; wait: Wait }
  | { type: 'wait-decided'; waitId: string; decision: Decision; signalId?: string }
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

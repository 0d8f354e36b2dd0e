import type { Limits } from '../loop/limits.js';
import type { Message, Prompt } from '../types/messages.js';
import type { ModelSettings } from '../types/model.js';

/** Labels by which runs and steps can be found. Setting a label to `null` removes it. */
export type Metadata = Record<string, string | number | boolean | null>;

/** The input of one run, apart from its context. */
export interface RunSettings {
  /**
   * The first user message. It is optional for a flow or a conversation, and when `history` has a message for the model
   * to answer.
   */
  prompt?: Prompt;
  /** A transcript to continue, in the form that `run.messages()` returns. The calls in it are not run. */
  history?: readonly Message[];
  /** A model id to use in place of the agent's model. */
  model?: string;
  /** Extra instructions, which come after the agent's static instructions. */
  instructions?: string;
  /** Overrides the agent's settings, field by field. */
  settings?: ModelSettings;
  /** Overrides the agent's limits, field by field. */
  limits?: Limits;
  metadata?: Metadata;
  /**
   * The person for whom the run is started. A rule for approvers can keep them from approving its calls, and OAuth tools
   * act with their tokens. The default is the label `startedBy`, which the HTTP server sets to its caller's name.
   */
  requester?: string;
  /** Decides whose work goes first when workers are busy, from 1 (first) to 5 (last). The default is 3. */
  priority?: number;
  /** Runs with different keys, such as tenants' ids, share busy workers in proportion to their weights. */
  fairness?: { key: string; weight?: number };
  /** Keeps the run open after each output, for the next message. */
  conversation?: boolean;
}

import type { Limits } from '../loop/limits.js';
import type { Message, Prompt } from '../types/messages.js';
import type { ModelSettings } from '../types/model.js';

/** Labels to find runs and steps by. `null` removes one. */
export type Metadata = Record<string, string | number | boolean | null>;

/** What one run is given, apart from its context. */
export interface RunSettings {
  /** May be left out for a flow or a conversation, and when `history` holds something for the model to answer. */
  prompt?: Prompt;
  /** A transcript to go on from, as `run.messages()` returns it. No call in it is run. */
  history?: readonly Message[];
  /** A model id to use in place of the agent's model. */
  model?: string;
  /** Added after the agent's static instructions. */
  instructions?: string;
  /** Laid over the agent's settings. */
  settings?: ModelSettings;
  /** Laid over the agent's limits. */
  limits?: Limits;
  metadata?: Metadata;
  /** From 1, whose work goes first when workers are busy, to 5. The default is 3. */
  priority?: number;
  /** Runs with different keys, such as tenants' ids, share busy workers in proportion to their weights. */
  fairness?: { key: string; weight?: number };
  /** Keeps the run open after each output, for the next message. */
  conversation?: boolean;
}

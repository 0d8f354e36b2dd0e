import type { ProviderTool } from '../../agent/types/model.js';

/** From least to most. */
export const EFFORTS = ['minimal', 'low', 'medium', 'high', 'xhigh', 'max'] as const;
export type Effort = (typeof EFFORTS)[number];

/** What a model accepts. A field that is left out keeps the value that Perdure has for the model's family. */
export interface ModelProfile {
  /** The name by which the family is looked up, for a deployment or alias whose own name does not tell it. */
  like?: string;
  /** Whether it can be made to call a tool: also while it thinks, or while it thinks on a budget. */
  forcedTool?: boolean | 'without-thinking' | 'without-budget';
  /** Whether it enforces a JSON Schema on its text. */
  nativeOutput?: boolean | 'without-tools';
  jsonMode?: boolean | 'without-tools';
  strictTools?: boolean;
  /** When it reasons. `optional` is off until asked, and `default` is on until turned off. */
  thinking?: 'never' | 'optional' | 'default' | 'always';
  thinkingEfforts?: readonly ('minimal' | 'low' | 'medium' | 'high' | 'xhigh' | 'max')[];
  /** Whether it takes a budget of tokens to think with. */
  thinkingBudget?: boolean;
  /** The most that it can write in one reply. */
  maxTokens?: number;
  unsupportedSettings?: readonly ('temperature' | 'topP' | 'stopSequences' | 'parallelToolCalls' | 'seed')[];
  /** The kinds of file that it reads, beside text. */
  files?: readonly ('image' | 'pdf' | 'audio')[];
  providerTools?: readonly ProviderTool['type'][];
  /** Whether its prompt is cached only where the request marks it. */
  cacheMarkers?: boolean;
  systemRole?: 'system' | 'user';
}

/** A whole profile, with the quirks that come with a family and cannot be set one by one. */
export interface Profile extends Required<Omit<ModelProfile, 'like'>> {
  maxTemperature: number;
  samplesWhileThinking: boolean;
  /** Whether it takes `topP` and `temperature` in one request. */
  topPBesideTemperature: boolean;
  /** Whether it can think in a request that has tools. Some cannot on Chat Completions. */
  thinksBesideTools: boolean;
  /** It accepts a forced tool call while thinking is on, but then answers without thinking. */
  forcingStopsThinking: boolean;
  /** The type of Claude's `thinking` field that turns thinking off. */
  thinkingOff: 'disabled' | 'between_tools';
  /** The least and the most thinking budget of a Gemini model that takes a budget and not a level. */
  budgetRange: readonly [number, number] | undefined;
  /** With a thinking budget, a tool loop must have begun with its own signed thinking. */
  signsTurns: boolean;
  /** It refuses a call that has no signature. */
  signsCalls: boolean;
  /** Its thinking is valid only after the very prompt that it followed. */
  bindsThinking: boolean;
}

import type { ProviderTool } from '../../agent/types/model.js';

/** The thinking efforts, from least to most. */
export const EFFORTS = ['minimal', 'low', 'medium', 'high', 'xhigh', 'max'] as const;
export type Effort = (typeof EFFORTS)[number];

/** What a model accepts. A field that is left out keeps the value that Perdure has for the model's family. */
export interface ModelProfile {
  /**
   * The model name to look up in the catalog, for a deployment or alias whose own name does not show its
   * family.
   */
  like?: string;
  /**
   * Whether the model can be forced to call a tool. With `without-thinking`, it can only while thinking is
   * off. With `without-budget`, it can only while it has no thinking budget.
   */
  forcedTool?: boolean | 'without-thinking' | 'without-budget';
  /** Whether the model can enforce a JSON Schema on its text. */
  nativeOutput?: boolean | 'without-tools';
  jsonMode?: boolean | 'without-tools';
  strictTools?: boolean;
  /**
   * When the model reasons. With `optional`, thinking is off until it is asked for. With `default`, thinking
   * is on until it is turned off.
   */
  thinking?: 'never' | 'optional' | 'default' | 'always';
  thinkingEfforts?: readonly ('minimal' | 'low' | 'medium' | 'high' | 'xhigh' | 'max')[];
  /** Whether the model takes a budget of thinking tokens. */
  thinkingBudget?: boolean;
  /** The most tokens that the model can write in one reply. */
  maxTokens?: number;
  unsupportedSettings?: readonly ('temperature' | 'topP' | 'stopSequences' | 'parallelToolCalls' | 'seed')[];
  /** The kinds of file that the model reads, besides text. */
  files?: readonly ('image' | 'pdf' | 'audio')[];
  providerTools?: readonly ProviderTool['type'][];
  /** Whether the prompt is cached only up to the points that the request marks. */
  cacheMarkers?: boolean;
  systemRole?: 'system' | 'user';
}

/** A complete profile. It adds the quirks of a model family, which users cannot set one by one. */
export interface FullProfile extends Required<Omit<ModelProfile, 'like'>> {
  maxTemperature: number;
  samplesWhileThinking: boolean;
  /** Whether the model takes `topP` and `temperature` in one request. */
  topPBesideTemperature: boolean;
  /** Whether the model can think in a request that has tools. Some models cannot on Chat Completions. */
  thinksBesideTools: boolean;
  /** The model accepts a forced tool call while thinking is on, but then answers without thinking. */
  forcingStopsThinking: boolean;
  /** The type of Claude's `thinking` field that turns thinking off. */
  thinkingOff: 'disabled' | 'between_tools';
  /** The least and the most thinking budget of a Gemini model that takes a budget and not a level. */
  budgetRange: readonly [number, number] | undefined;
  /** The model takes a thinking budget only if the current tool loop began with its own signed thinking. */
  signsTurns: boolean;
  /** The model rejects a transcript with a tool call that has no signature. */
  signsCalls: boolean;
  /** A thinking block is valid only after the exact prompt that produced it. */
  bindsThinking: boolean;
}

import { z } from 'zod';
import type { OptionFields } from '../schema/options.js';
import type { Effort, FullProfile, ModelProfile } from './catalog/profile.js';
import { EFFORTS } from './catalog/profile.js';
import { type CatalogRow, factsOf } from './catalog/rows.js';

/** The layers from which the profiles of one provider's models are built. */
export interface ProviderModels {
  /** The facts that apply unless a model's row says otherwise. */
  defaults?: Partial<FullProfile>;
  /** The catalog's rows for the models that the provider serves. */
  models?: readonly CatalogRow[];
  /**
   * The facts that apply whatever a row says. Only `unsupportedSettings` is added to the row's, and does not
   * replace it.
   */
  overrides?: Partial<FullProfile>;
  /** The efforts that the provider's API rejects, even for a model that takes them elsewhere. */
  unsupportedEfforts?: readonly Effort[];
}

const BASE_PROFILE: FullProfile = {
  forcedTool: true,
  nativeOutput: true,
  jsonMode: true,
  strictTools: false,
  thinking: 'never',
  thinkingEfforts: [],
  thinkingBudget: false,
  maxTokens: Number.POSITIVE_INFINITY,
  unsupportedSettings: [],
  files: ['image'],
  providerTools: [],
  cacheMarkers: false,
  systemRole: 'system',
  maxTemperature: 2,
  samplesWhileThinking: true,
  topPBesideTemperature: true,
  thinksBesideTools: true,
  forcingStopsThinking: false,
  thinkingOff: 'disabled',
  budgetRange: undefined,
  signsTurns: false,
  signsCalls: false,
  bindsThinking: false,
};

/**
 * Builds a model's profile from these layers, of which a later one wins: `BASE_PROFILE`, the provider's
 * `defaults`, the model's row in the catalog, the provider's `overrides`, and the user's own `profile`.
 */
export function profileOf(
  { defaults, models = [], overrides, unsupportedEfforts = [] }: ProviderModels,
  name: string,
  { like = name, ...userProfile }: ModelProfile = {},
): FullProfile {
  const listed = { ...defaults, ...factsOf(models, like) };
  const known = { ...BASE_PROFILE, ...listed, ...overrides };
  return {
    ...known,
    thinkingEfforts: known.thinkingEfforts.filter((effort) => !unsupportedEfforts.includes(effort)),
    unsupportedSettings: [listed, overrides].flatMap((layer) => layer?.unsupportedSettings ?? []),
    ...Object.fromEntries(Object.entries(userProfile).filter(([, value]) => value !== undefined)),
  };
}

const formatSupportSchema = z.literal([true, false, 'without-tools']);

export const profileSchema: z.ZodType<ModelProfile> = z
  .strictObject({
    like: z.string().min(1),
    forcedTool: z.literal([true, false, 'without-thinking', 'without-budget']),
    nativeOutput: formatSupportSchema,
    jsonMode: formatSupportSchema,
    strictTools: z.boolean(),
    thinking: z.enum(['never', 'optional', 'default', 'always']),
    thinkingEfforts: z.array(z.enum(EFFORTS)),
    thinkingBudget: z.boolean(),
    maxTokens: z.int().positive(),
    unsupportedSettings: z.array(
      z.enum(['temperature', 'topP', 'stopSequences', 'parallelToolCalls', 'seed']),
    ),
    files: z.array(z.enum(['image', 'pdf', 'audio'])),
    providerTools: z.array(
      z.enum(['web_search', 'web_fetch', 'code_execution', 'image_generation', 'memory', 'mcp']),
    ),
    cacheMarkers: z.boolean(),
    systemRole: z.enum(['system', 'user']),
  } satisfies OptionFields<ModelProfile>)
  .partial();

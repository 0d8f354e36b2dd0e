import { z } from 'zod';
import type { Effort, ModelProfile, Profile } from './catalog/profile.js';
import { EFFORTS } from './catalog/profile.js';
import { factsOf, type Row } from './catalog/rows.js';

/** What one provider's models accept. */
export interface ProviderModels {
  /** For a name that no row matches, and beneath the rows that do. */
  usual?: Partial<Profile>;
  /** The catalog's rows for the models that it serves. */
  models?: readonly Row[];
  /** What the provider decides, whatever the model. Its `unsupportedSettings` add to the model's. */
  fixed?: Partial<Profile>;
  /** Efforts that its API refuses, even for a model that takes them elsewhere. */
  refusedEfforts?: readonly Effort[];
}

const PLAIN: Profile = {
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

export function profileOf(
  { usual, models = [], fixed, refusedEfforts = [] }: ProviderModels,
  name: string,
  { like = name, ...own }: ModelProfile = {},
): Profile {
  const listed = { ...usual, ...factsOf(models, like) };
  const known = { ...PLAIN, ...listed, ...fixed };
  return {
    ...known,
    thinkingEfforts: known.thinkingEfforts.filter((effort) => !refusedEfforts.includes(effort)),
    unsupportedSettings: [listed, fixed].flatMap((layer) => layer?.unsupportedSettings ?? []),
    ...Object.fromEntries(Object.entries(own).filter(([, value]) => value !== undefined)),
  };
}

const besideTools = z.literal([true, false, 'without-tools']);

export const profileShape: z.ZodType<ModelProfile> = z
  .strictObject({
    like: z.string().min(1),
    forcedTool: z.literal([true, false, 'without-thinking', 'without-budget']),
    nativeOutput: besideTools,
    jsonMode: besideTools,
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
  })
  .partial();

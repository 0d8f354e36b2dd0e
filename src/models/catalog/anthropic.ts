import type { FullProfile } from './profile.js';
import { type CatalogRow, LOW_TO_HIGH, LOW_TO_MAX, rowsFrom, SOURCES } from './rows.js';

const BUDGETED: Partial<FullProfile> = {
  forcedTool: 'without-budget',
  forcingStopsThinking: true,
  nativeOutput: true,
  jsonMode: false,
  thinking: 'optional',
  thinkingEfforts: [],
  thinkingBudget: true,
  maxTokens: 64_000,
  unsupportedSettings: ['seed'],
  topPBesideTemperature: false,
  files: ['image', 'pdf'],
  cacheMarkers: true,
  maxTemperature: 1,
  samplesWhileThinking: false,
  signsTurns: true,
};
const EARLY: Partial<FullProfile> = {
  ...BUDGETED,
  nativeOutput: false,
  strictTools: false,
  topPBesideTemperature: true,
};
const ADAPTIVE: Partial<FullProfile> = {
  ...BUDGETED,
  thinkingEfforts: LOW_TO_MAX,
  thinkingBudget: false,
  maxTokens: 128_000,
  unsupportedSettings: ['temperature', 'topP', 'seed'],
};
const ALWAYS_THINKING: Partial<FullProfile> = { ...ADAPTIVE, thinking: 'always', forcedTool: false };
const NEWEST: Partial<FullProfile> = { ...ALWAYS_THINKING, bindsThinking: true };

/** Gateways write a version with a dot, and some put it before the model's name. */
const claude = (version: string) => new RegExp(`claude-([a-z]+-)?${version.replace('.', '[-.]')}\\b`);

export const CLAUDE_MODELS: readonly CatalogRow[] = [
  ...rowsFrom(SOURCES.earlierRelease, [
    [
      /claude-(v?[12]\b|instant)/,
      { ...EARLY, thinking: 'never', forcedTool: false, maxTokens: 4096, files: [] },
    ],
    [claude('3.7'), EARLY],
    [claude('3.5'), { ...EARLY, thinking: 'never', maxTokens: 8192 }],
    [claude('3'), { ...EARLY, thinking: 'never', maxTokens: 4096, files: ['image'] }],
    [claude('4.1'), { ...BUDGETED, maxTokens: 32_000 }],
  ]),
  ...rowsFrom(SOURCES.pydanticAi, [
    [claude('4.5'), BUDGETED],
    [claude('4.6'), { ...BUDGETED, thinkingEfforts: [...LOW_TO_HIGH, 'max'], maxTokens: 128_000 }],
    [claude('4.[78]'), ADAPTIVE],
    [/claude-(fable|mythos)-(preview|5(?![-.]\d\b))/, ALWAYS_THINKING],
    [/claude-(opus|sonnet)-5(?![-.]\d\b)/, { ...ADAPTIVE, thinking: 'default' }],
    [/claude-haiku-5[-.]5\b/, { ...ADAPTIVE, thinking: 'default', bindsThinking: true }],
    [/claude-sonnet-5[-.]5\b/, { ...NEWEST, thinking: 'default', thinkingOff: 'between_tools' }],
    [/claude-(opus-5[-.]5|(fable|mythos)-5[-.][12])\b/, NEWEST],
  ]),
  ...rowsFrom(SOURCES.claudeSonnet56, [[/claude-sonnet-5[-.]6\b/, NEWEST]]),
  ...rowsFrom(SOURCES.earlierRelease, [
    [/claude-(opus-4|4-opus)(?![-.][1-9]\b)\b/, { ...EARLY, maxTokens: 32_000 }],
    [/claude-(sonnet-)?4(?![-.][1-9]\b)\b/, EARLY],
  ]),
  // An unknown Claude model is never told not to think, and is sent no budget, sampling settings or forced
  // tool.
  ...rowsFrom(SOURCES.cautiousDefault, [[/claude-([a-z]+-)?\d/, NEWEST]]),
];

import type { FullProfile } from './profile.js';
import { type CatalogRow, LOW_TO_HIGH, LOW_TO_MAX, LOW_TO_XHIGH, rowsFrom, SOURCES } from './rows.js';

const GPT: Partial<FullProfile> = { strictTools: true, thinking: 'never', files: ['image', 'pdf'] };
const O_SERIES: Partial<FullProfile> = {
  ...GPT,
  thinking: 'always',
  thinkingEfforts: LOW_TO_HIGH,
  thinkingBudget: false,
  samplesWhileThinking: false,
  maxTokens: 100_000,
  unsupportedSettings: ['stopSequences', 'parallelToolCalls'],
};
const GPT_5: Partial<FullProfile> = {
  ...O_SERIES,
  maxTokens: 128_000,
  unsupportedSettings: ['stopSequences'],
};
/** On Chat Completions, these models take tools only with the effort `none`. */
const GPT_5_6: Partial<FullProfile> = {
  ...GPT_5,
  thinking: 'default',
  thinkingEfforts: LOW_TO_MAX,
  thinksBesideTools: false,
};
/** These models reject the effort `none`, so they take tools only on the Responses API. */
const ALWAYS_THINKING: Partial<FullProfile> = { ...GPT_5_6, thinking: 'always' };
const NO_FORMAT = { nativeOutput: false, jsonMode: false };

export const OPENAI_MODELS: readonly CatalogRow[] = [
  ...rowsFrom(SOURCES.earlierRelease, [
    [/^gpt-.*audio/, { ...GPT, ...NO_FORMAT, files: ['audio'] }],
    [
      /^gpt-.*-search/,
      {
        ...GPT,
        files: [],
        providerTools: ['web_search'],
        unsupportedSettings: ['temperature', 'topP', 'seed'],
      },
    ],
    [/^o1-(mini|preview)/, { ...O_SERIES, ...NO_FORMAT, thinkingEfforts: [], files: [], systemRole: 'user' }],
    [/^o3-mini/, { ...O_SERIES, files: [] }],
    [/^o\d/, O_SERIES],
    [/^gpt-4(-0\d+)?$/, { ...GPT, ...NO_FORMAT, files: [] }],
    [/^gpt-35?\b/, { ...GPT, nativeOutput: false, files: [], maxTokens: 4096 }],
    [/^gpt-4-|^gpt-4o-2024-05/, { ...GPT, nativeOutput: false, maxTokens: 4096 }],
    [/^gpt-4\.1/, { ...GPT, maxTokens: 32_768 }],
    [/^(gpt-4|chatgpt-|gpt-5-chat)/, { ...GPT, maxTokens: 16_384 }],
    [/^(gpt-.*)?codex/, GPT_5],
  ]),
  ...rowsFrom(SOURCES.pydanticAi, [
    [/^gpt-5.*-chat/, { ...GPT_5, thinkingEfforts: [], maxTokens: 16_384 }],
    [/^gpt-5-pro/, { ...GPT_5, thinkingEfforts: ['high'] }],
    [/^gpt-\d.*-pro/, { ...GPT_5, thinkingEfforts: ['medium', 'high', 'xhigh'] }],
    [/^gpt-5(?![.\d])/, { ...GPT_5, thinkingEfforts: ['minimal', ...LOW_TO_HIGH] }],
    [/^gpt-5\.1\b/, { ...GPT_5, thinking: 'optional' }],
    [/^gpt-5\.[23]\b/, { ...GPT_5, thinking: 'optional', thinkingEfforts: LOW_TO_XHIGH }],
    [/^gpt-5\.4\b/, { ...GPT_5_6, thinking: 'optional', thinkingEfforts: LOW_TO_XHIGH }],
    [/^gpt-5\.5\b/, { ...GPT_5_6, thinkingEfforts: LOW_TO_XHIGH }],
    [/^gpt-5\.6\b/, GPT_5_6],
    [/^gpt-6-(sol|luna)\b/, GPT_5_6],
    [/^gpt-6-astra\b/, ALWAYS_THINKING],
    [/^gpt-6\.1-terra\b/, GPT_5_6],
    [/^gpt-6\.1-sol\b/, ALWAYS_THINKING],
    [/^gpt-6\.2-(sol|astra)\b/, ALWAYS_THINKING],
    [/^gpt-6\.3-astra\b/, ALWAYS_THINKING],
  ]),
  // An unknown GPT model is sent no sampling settings, and neither the effort `none` nor `max`.
  ...rowsFrom(SOURCES.cautiousDefault, [[/^gpt-\d/, GPT_5]]),
];

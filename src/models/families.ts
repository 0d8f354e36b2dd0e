import type { Families, Profile } from './profile.js';

// Patterns see a name in lower case, without the maker or the path that some providers put before it.

export const THREE_EFFORTS = ['low', 'medium', 'high'] as const;
const FOUR_EFFORTS = [...THREE_EFFORTS, 'xhigh'] as const;
const FIVE_EFFORTS = [...FOUR_EFFORTS, 'max'] as const;

const GPT: Partial<Profile> = { strictTools: true, thinking: 'never', files: ['image', 'pdf'] };
const O_SERIES: Partial<Profile> = {
  ...GPT,
  thinking: 'always',
  thinkingEfforts: THREE_EFFORTS,
  thinkingBudget: false,
  samplesWhileThinking: false,
  maxTokens: 100_000,
  unsupportedSettings: ['stopSequences', 'parallelToolCalls'],
};
const GPT_5: Partial<Profile> = { ...O_SERIES, maxTokens: 128_000, unsupportedSettings: ['stopSequences'] };
const NO_FORMAT = { nativeOutput: false, jsonMode: false };

export const OPENAI_FAMILIES: Families = [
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
  [/^gpt-5.*-chat/, { ...GPT_5, thinkingEfforts: [], maxTokens: 16_384 }],
  [/^gpt-5-pro/, { ...GPT_5, thinkingEfforts: ['high'] }],
  [/^gpt-\d.*-pro/, { ...GPT_5, thinkingEfforts: ['medium', 'high', 'xhigh'] }],
  [/^(gpt-.*)?codex|^gpt-6-astra/, GPT_5],
  [/^gpt-5(?!\.)/, { ...GPT_5, thinkingEfforts: ['minimal', ...THREE_EFFORTS] }],
  [/^gpt-5\.1\b/, { ...GPT_5, thinking: 'optional' }],
  [/^gpt-5\.[23]\b/, { ...GPT_5, thinking: 'optional', thinkingEfforts: FOUR_EFFORTS }],
  [
    /^gpt-5\.4\b/,
    { ...GPT_5, thinking: 'optional', thinkingEfforts: FOUR_EFFORTS, thinksBesideTools: false },
  ],
  [/^gpt-5\.5\b/, { ...GPT_5, thinking: 'default', thinkingEfforts: FOUR_EFFORTS, thinksBesideTools: false }],
  [/^gpt-[5-9]/, { ...GPT_5, thinking: 'default', thinkingEfforts: FIVE_EFFORTS, thinksBesideTools: false }],
];

const BUDGETED: Partial<Profile> = {
  forcedTool: 'without-budget',
  nativeOutput: true,
  jsonMode: false,
  thinking: 'optional',
  thinkingEfforts: [],
  thinkingBudget: true,
  maxTokens: 64_000,
  // Several of these refuse topP beside a temperature.
  unsupportedSettings: ['topP', 'seed'],
  files: ['image', 'pdf'],
  cacheMarkers: true,
  maxTemperature: 1,
  samplesWhileThinking: false,
  signsTurns: true,
};
const EARLY: Partial<Profile> = { ...BUDGETED, nativeOutput: false, strictTools: false };
const ADAPTIVE: Partial<Profile> = {
  ...BUDGETED,
  thinkingEfforts: FIVE_EFFORTS,
  thinkingBudget: false,
  maxTokens: 128_000,
  unsupportedSettings: ['temperature', 'topP', 'seed'],
};
const ALWAYS_THINKING: Partial<Profile> = { ...ADAPTIVE, thinking: 'always', forcedTool: false };

/** Gateways write a version with a dot, and some put it before the model's name. */
const claude = (version: string) => new RegExp(`claude-([a-z]+-)?${version.replace('.', '[-.]')}\\b`);

export const CLAUDE_FAMILIES: Families = [
  [claude('3.7'), EARLY],
  [claude('3.5'), { ...EARLY, thinking: 'never', maxTokens: 8192 }],
  [claude('3'), { ...EARLY, thinking: 'never', maxTokens: 4096, files: ['image'] }],
  [claude('4.1'), { ...BUDGETED, maxTokens: 32_000 }],
  [claude('4.5'), BUDGETED],
  [claude('4.6'), { ...BUDGETED, thinkingEfforts: [...THREE_EFFORTS, 'max'], maxTokens: 128_000 }],
  [claude('4.[7-9]'), ADAPTIVE],
  [/claude-(opus-4|4-opus)\b/, { ...EARLY, maxTokens: 32_000 }],
  [claude('4'), EARLY],
  [/claude-(fable|mythos)-(preview|5(?![-.]\d\b))/, ALWAYS_THINKING],
  [/claude-[a-z]+-5(?![-.]\d\b)/, { ...ADAPTIVE, thinking: 'default' }],
  [/claude-[a-z]+-[5-9]/, { ...ALWAYS_THINKING, bindsThinking: true }],
];

const GEMINI: Partial<Profile> = {
  nativeOutput: 'without-tools',
  jsonMode: 'without-tools',
  strictTools: false,
  thinking: 'always',
  thinkingEfforts: THREE_EFFORTS,
  files: ['image', 'pdf', 'audio'],
};

export const GEMINI_FAMILIES: Families = [
  [/^gemini-(1|2\.0)/, { ...GEMINI, thinking: 'never' }],
  [/^gemini-2\.5-flash/, { ...GEMINI, thinking: 'default' }],
  [/^gemini-2/, GEMINI],
  [/^gemini-/, { ...GEMINI, nativeOutput: true, jsonMode: true, signsCalls: true }],
];

const GROK: Partial<Profile> = {
  thinking: 'always',
  thinkingEfforts: [],
  unsupportedSettings: ['stopSequences'],
};

export const GROK_FAMILIES: Families = [
  [/^grok-.*(non-reasoning|vision)/, { thinking: 'never' }],
  [/^grok-3-mini/, { ...GROK, thinkingEfforts: ['low', 'high'], files: [] }],
  [/^grok-[23]/, { thinking: 'never', files: [] }],
  [/^grok-code/, { ...GROK, files: [] }],
  [/^grok-/, GROK],
];

/** Models that many vendors host. */
export const OPEN_FAMILIES: Families = [
  [/gpt-oss/, { thinking: 'always', thinkingEfforts: THREE_EFFORTS, files: [] }],
  [/vision|-vl\b|\dvl?\b|llama-?4/, {}],
  [/deepseek-r1|qwq|thinking/, { thinking: 'always', thinkingEfforts: [], files: [] }],
  [/llama-?v?[23]|qwen-?2|qwen-?3.*(instruct|coder)/, { thinking: 'never', files: [] }],
  [/deepseek|qwen-?3[-:]|glm-?4|kimi-k2(-|$)/, { files: [] }],
];

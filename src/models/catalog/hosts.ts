/** What open models accept at hosts that serve them in their own way. */

import { OPEN_MODELS } from './other-makers.js';
import type { FullProfile } from './profile.js';
import { type CatalogRow, LOW_TO_HIGH, rowsFrom, SOURCES } from './rows.js';

export const NOT_WITH_TOOLS = { nativeOutput: 'without-tools', jsonMode: 'without-tools' } as const;
export const THINKS_BY_DEFAULT: Partial<FullProfile> = { thinking: 'default', files: [] };

export const OLLAMA_MODELS: readonly CatalogRow[] = [
  ...rowsFrom(SOURCES.earlierRelease, [
    [/^(qwen3|deepseek-(r1|v3\.1))(:|$)/, { ...THINKS_BY_DEFAULT, thinkingEfforts: LOW_TO_HIGH }],
  ]),
  ...OPEN_MODELS,
];

export const GROQ_MODELS: readonly CatalogRow[] = [
  ...rowsFrom(SOURCES.earlierRelease, [
    [/^compound/, { maxTokens: 8192, providerTools: ['web_search', 'web_fetch', 'code_execution'] }],
    [/gpt-oss/, { ...NOT_WITH_TOOLS, thinking: 'always', thinkingEfforts: LOW_TO_HIGH, maxTokens: 65_536 }],
    [/llama-4/, { ...NOT_WITH_TOOLS, files: ['image'], maxTokens: 8192 }],
    [/^llama-3\.3/, { maxTokens: 32_768 }],
    [/^llama-3\.1-8b/, { maxTokens: 131_072 }],
    [/kimi/, { ...NOT_WITH_TOOLS, maxTokens: 16_384 }],
    [/^qwen3-32b/, { ...THINKS_BY_DEFAULT, maxTokens: 40_960 }],
    [/^qwen3\.6/, { ...THINKS_BY_DEFAULT, maxTokens: 32_768 }],
    [/^qwen3\.8/, { ...THINKS_BY_DEFAULT, maxTokens: 16_384 }],
    [/^qwen3/, THINKS_BY_DEFAULT],
  ]),
  ...OPEN_MODELS,
];

export const CEREBRAS_MODELS: readonly CatalogRow[] = [
  ...rowsFrom(SOURCES.earlierRelease, [[/glm/, THINKS_BY_DEFAULT]]),
  ...OPEN_MODELS,
];

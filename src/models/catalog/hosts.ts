/** What open models accept at hosts that serve them in their own way. */

import { OPEN_MODELS } from './other-makers.js';
import type { Profile } from './profile.js';
import { LOW_TO_HIGH, type Row, rowsFrom, SOURCES } from './rows.js';

export const NOT_WITH_TOOLS = { nativeOutput: 'without-tools', jsonMode: 'without-tools' } as const;
export const SWITCHABLE: Partial<Profile> = { thinking: 'default', files: [] };

export const OLLAMA_MODELS: readonly Row[] = [
  ...rowsFrom(SOURCES.earlierRelease, [
    [/^(qwen3|deepseek-(r1|v3\.1))(:|$)/, { ...SWITCHABLE, thinkingEfforts: LOW_TO_HIGH }],
  ]),
  ...OPEN_MODELS,
];

export const GROQ_MODELS: readonly Row[] = [
  ...rowsFrom(SOURCES.earlierRelease, [
    [/^compound/, { maxTokens: 8192, providerTools: ['web_search', 'web_fetch', 'code_execution'] }],
    [/gpt-oss/, { ...NOT_WITH_TOOLS, thinking: 'always', thinkingEfforts: LOW_TO_HIGH, maxTokens: 65_536 }],
    [/llama-4/, { ...NOT_WITH_TOOLS, files: ['image'], maxTokens: 8192 }],
    [/^llama-3\.3/, { maxTokens: 32_768 }],
    [/^llama-3\.1-8b/, { maxTokens: 131_072 }],
    [/kimi/, { ...NOT_WITH_TOOLS, maxTokens: 16_384 }],
    [/^qwen3-32b/, { ...SWITCHABLE, maxTokens: 40_960 }],
    [/^qwen3\.6/, { ...SWITCHABLE, maxTokens: 32_768 }],
    [/^qwen3\.8/, { ...SWITCHABLE, maxTokens: 16_384 }],
    [/^qwen3/, SWITCHABLE],
  ]),
  ...OPEN_MODELS,
];

export const CEREBRAS_MODELS: readonly Row[] = [
  ...rowsFrom(SOURCES.earlierRelease, [[/glm/, SWITCHABLE]]),
  ...OPEN_MODELS,
];

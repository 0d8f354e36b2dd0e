import type { FullProfile } from './profile.js';
import { type CatalogRow, LOW_TO_HIGH, rowsFrom, SOURCES } from './rows.js';

const GROK: Partial<FullProfile> = {
  thinking: 'always',
  thinkingEfforts: [],
  unsupportedSettings: ['stopSequences'],
};

export const GROK_MODELS: readonly CatalogRow[] = rowsFrom(SOURCES.earlierRelease, [
  [/^grok-.*(non-reasoning|vision)/, { thinking: 'never' }],
  [/^grok-3-mini/, { ...GROK, thinkingEfforts: ['low', 'high'], files: [] }],
  [/^grok-[23]/, { thinking: 'never', files: [] }],
  [/^grok-code/, { ...GROK, files: [] }],
  [/^grok-/, GROK],
]);

export const DEEPSEEK_MODELS: readonly CatalogRow[] = rowsFrom(SOURCES.earlierRelease, [
  [/-chat$/, { thinking: 'optional' }],
  [/-reasoner$/, { thinking: 'always', thinkingEfforts: [] }],
]);

export const MISTRAL_MODELS: readonly CatalogRow[] = rowsFrom(SOURCES.earlierRelease, [
  [/^magistral/, { thinking: 'always' }],
  [/^mistral-(small-(latest|26)|medium-3[-.]5)/, { thinking: 'optional', thinkingEfforts: ['high'] }],
  [/^voxtral/, { files: ['audio'] }],
  [/^(codestral|open-)/, { files: [] }],
]);

export const COHERE_MODELS: readonly CatalogRow[] = rowsFrom(SOURCES.earlierRelease, [
  [/^command-a-plus/, { thinking: 'default', files: ['image'] }],
  [/^command-a-reasoning/, { thinking: 'default', maxTokens: 32_000 }],
  [/^command-a-vision/, { files: ['image'], maxTokens: 8192 }],
  [/^command-a-(03|translate)/, { maxTokens: 8192 }],
  [/^command(-light)?$/, { forcedTool: false }],
  [/^command-r(-plus)?(-\d\d-2024)?$/, { forcedTool: false, maxTokens: 4096 }],
  [/^command-r/, { maxTokens: 4096 }],
  [/reasoning/, { thinking: 'default' }],
  [/vision/, { files: ['image'] }],
]);

/** Models that many vendors host. */
export const OPEN_MODELS: readonly CatalogRow[] = rowsFrom(SOURCES.earlierRelease, [
  [/gpt-oss/, { thinking: 'always', thinkingEfforts: LOW_TO_HIGH, files: [] }],
  [/vision|-vl\b|\dvl?\b|llama-?4/, {}],
  [/deepseek-r1|qwq|thinking/, { thinking: 'always', thinkingEfforts: [], files: [] }],
  [/llama-?v?[23]|qwen-?2|qwen-?3.*(instruct|coder)/, { thinking: 'never', files: [] }],
  [/deepseek|qwen-?3[-:]|glm-?4|kimi-k2(-|$)/, { files: [] }],
]);

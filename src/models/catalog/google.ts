import type { FullProfile } from './profile.js';
import { type CatalogRow, LOW_TO_HIGH, LOW_TO_XHIGH, rowsFrom, SOURCES } from './rows.js';

const GEMINI_2: Partial<FullProfile> = {
  nativeOutput: 'without-tools',
  jsonMode: 'without-tools',
  strictTools: false,
  thinking: 'always',
  thinkingEfforts: LOW_TO_HIGH,
  files: ['image', 'pdf', 'audio'],
  maxTokens: 65_536,
};
/** From Gemini 3 on, `thinkingEfforts` are the thinking levels that a model takes. */
const GEMINI_3: Partial<FullProfile> = { ...GEMINI_2, nativeOutput: true, jsonMode: true, signsCalls: true };
const GEMINI_4: Partial<FullProfile> = { ...GEMINI_3, maxTokens: Number.POSITIVE_INFINITY };
const IMAGE: Partial<FullProfile> = {
  ...GEMINI_3,
  nativeOutput: 'without-tools',
  jsonMode: 'without-tools',
  maxTokens: 32_768,
};

export const GEMINI_MODELS: readonly CatalogRow[] = [
  ...rowsFrom(SOURCES.earlierRelease, [
    [/^gemini-(1|2\.0)/, { ...GEMINI_2, thinking: 'never', maxTokens: 8192 }],
    [/^gemini-2.*image/, { ...GEMINI_2, thinking: 'never', maxTokens: 32_768 }],
    [/^gemini-2\.5-flash-lite/, { ...GEMINI_2, thinking: 'default', budgetRange: [512, 24_576] }],
    [/^gemini-2\.5-flash/, { ...GEMINI_2, thinking: 'default', budgetRange: [128, 24_576] }],
    [/^gemini-2/, { ...GEMINI_2, budgetRange: [128, 32_768] }],
    [/^gemini-3-pro-image/, { ...IMAGE, thinkingEfforts: ['low', 'high'] }],
  ]),
  ...rowsFrom(SOURCES.pydanticAi, [
    [/^gemini-3\.1-flash(-lite)?-image/, { ...IMAGE, thinkingEfforts: ['minimal', 'high'] }],
    [/^gemini-nano-banana-(2\.1|3)\b/, { ...IMAGE, thinkingEfforts: ['minimal', 'medium', 'high'] }],
    [/^gemini-3-pro/, { ...GEMINI_3, thinkingEfforts: ['low', 'high'] }],
    [/^gemini-3\.1-pro/, GEMINI_3],
    [/^gemini-3(\.[1-6])?-flash/, { ...GEMINI_3, thinkingEfforts: ['minimal', ...LOW_TO_HIGH] }],
    [/^gemini-3\.[78]-flash/, GEMINI_3],
    [/^gemini-4-(argon|carbon)\b/, GEMINI_4],
    [/^gemini-4-(hydrogen|neon)\b/, { ...GEMINI_4, thinkingEfforts: LOW_TO_XHIGH }],
  ]),
  // These rows also match names such as `gemini-flash-latest`. No such model is sent the level `minimal`.
  ...rowsFrom(SOURCES.cautiousDefault, [
    [/^gemini-.*(image|banana)/, { ...IMAGE, thinkingEfforts: ['high'] }],
    [/^gemini-/, GEMINI_4],
  ]),
];

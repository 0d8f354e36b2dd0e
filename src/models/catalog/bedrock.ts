import { type CatalogRow, factsOf, rowsFrom, SOURCES } from './rows.js';

/** What a model accepts through Bedrock's Converse API. For Claude and GPT, the maker's row says the rest. */
export interface BedrockTraits {
  /** Models of one family can read each other's signed reasoning. */
  family: string;
  forcedTool?: boolean;
  nativeOutput?: boolean;
  /** The form in which thinking is asked for. With `always`, the model thinks and takes no setting. */
  thinking?: 'claude' | 'gpt' | 'nova' | 'effort' | 'qwen' | 'always';
  /** The longest lifetime of a cache point. It is left out for a model that has no cache points. */
  cache?: '5m' | '1h';
  /** The model rejects a turn that has both a tool's result and other content. */
  needsReplyAfterResults?: boolean;
  maxTokens?: number;
}

const CLAUDE = { family: 'claude', forcedTool: true, thinking: 'claude' } as const;
const NOVA = { family: 'nova', forcedTool: true, cache: '5m' } as const;
const LLAMA = { family: 'llama', needsReplyAfterResults: true } as const;

const BEDROCK_MODELS: readonly CatalogRow<BedrockTraits>[] = [
  ...rowsFrom<BedrockTraits>(SOURCES.earlierRelease, [
    [/claude-3-5-sonnet-20240620/, { ...CLAUDE, maxTokens: 4096 }],
    [/claude-(3-7|3-5-haiku|[a-z]+-4-(\d{8}|1\b))/, { ...CLAUDE, cache: '5m' }],
    [/claude-(3|v2|instant)/, CLAUDE],
    [/claude-[a-z]+-4-[56]/, { ...CLAUDE, cache: '1h', nativeOutput: true }],
    [/amazon\.nova-2/, { ...NOVA, thinking: 'nova' }],
    [/amazon\.nova-(micro|lite|pro)/, { ...NOVA, maxTokens: 10_000 }],
    [/amazon\.nova/, NOVA],
    [/openai\.gpt-oss/, { family: 'openai', thinking: 'effort' }],
    [/qwen\.qwen3-(32b|235b)/, { family: 'qwen', thinking: 'qwen' }],
    [/deepseek\.r1/, { family: 'deepseek', thinking: 'always', maxTokens: 32_768 }],
    [/mistral\./, { family: 'mistral', needsReplyAfterResults: true }],
    [/meta\.llama(3-[1-3]|4)/, { ...LLAMA, maxTokens: 8192 }],
    [/meta\.llama/, LLAMA],
  ]),
  ...rowsFrom<BedrockTraits>(SOURCES.pydanticAi, [[/openai\./, { family: 'openai', thinking: 'gpt' }]]),
  // Pydantic AI and the AI SDK disagree on whether Bedrock enforces a schema for Claude 4.7 and later.
  ...rowsFrom<BedrockTraits>(SOURCES.cautiousDefault, [[/claude-/, { ...CLAUDE, cache: '1h' }]]),
];

/** A model that is not listed, such as an application inference profile, is asked for nothing optional. */
export function bedrockTraitsOf(name: string): BedrockTraits {
  return factsOf(BEDROCK_MODELS, name) ?? { family: name };
}

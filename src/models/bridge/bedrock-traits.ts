/** What a family of models accepts through Bedrock's Converse API. */
export interface Traits {
  /** Models of one family can read each other's signed reasoning. */
  family: string;
  forcedTool?: boolean;
  nativeOutput?: boolean;
  thinking?: 'budget' | 'adaptive' | 'nova' | 'effort' | 'qwen' | 'always';
  /** How long a cache point may last, where there are any. */
  cache?: '5m' | '1h';
  /** How many of `temperature` and `topP` it takes at once. Both when left out. */
  sampling?: 'none' | 'one';
  /** It refuses a turn that holds both a tool's result and other content. */
  answersResults?: boolean;
}

const CLAUDE = { family: 'claude', forcedTool: true } as const;
const NEW_CLAUDE = { ...CLAUDE, thinking: 'adaptive', cache: '1h', sampling: 'none' } as const;

/** The first match wins. */
const FAMILIES: readonly [RegExp, Traits][] = [
  [/claude-(v2|instant)/, { family: 'claude' }],
  [/claude-3-7/, { ...CLAUDE, thinking: 'budget', cache: '5m' }],
  [/claude-3-5-haiku/, { ...CLAUDE, cache: '5m' }],
  [/claude-3/, CLAUDE],
  [/claude-[a-z]+-4-\d{8}/, { ...CLAUDE, thinking: 'budget', cache: '5m' }],
  [/claude-[a-z]+-4-1\b/, { ...CLAUDE, thinking: 'budget', cache: '5m', sampling: 'one' }],
  [/claude-[a-z]+-4-5/, { ...CLAUDE, thinking: 'budget', cache: '1h', sampling: 'one', nativeOutput: true }],
  [/claude-[a-z]+-4-6/, { ...NEW_CLAUDE, sampling: 'one', nativeOutput: true }],
  [/claude-(fable|mythos|[a-z]+-5-[5-9]\b)/, { ...NEW_CLAUDE, forcedTool: false }],
  [/claude-/, NEW_CLAUDE],
  [/amazon\.nova-2/, { family: 'nova', forcedTool: true, thinking: 'nova', cache: '5m' }],
  [/amazon\.nova/, { family: 'nova', forcedTool: true, cache: '5m' }],
  [/openai\./, { family: 'openai', thinking: 'effort' }],
  [/qwen\.qwen3-(32b|235b)/, { family: 'qwen', thinking: 'qwen' }],
  [/deepseek\.r1/, { family: 'deepseek', thinking: 'always' }],
  [/mistral\./, { family: 'mistral', answersResults: true }],
  [/meta\.llama/, { family: 'llama', answersResults: true }],
];

/** A model that is not listed, such as an application inference profile, is asked for nothing optional. */
export function traitsOf(name: string): Traits {
  return FAMILIES.find(([pattern]) => pattern.test(name))?.[1] ?? { family: name };
}

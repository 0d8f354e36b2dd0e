/** How one vendor's Chat Completions requests differ from OpenAI's. Replies are read alike for all. */
export interface Dialect {
  maxTokensField: 'max_completion_tokens' | 'max_tokens';
  /** Whether a stream reports usage only when it is asked to. */
  asksForUsage: boolean;
  callId: RegExp;
  /** A field that each reply with tool calls must carry, even when another model wrote it. */
  requiredReasoningField?: string;
  allowsUserAfterTool: boolean;
}

const OPENAI: Dialect = {
  maxTokensField: 'max_completion_tokens',
  asksForUsage: true,
  callId: /^[\w.:-]{1,40}$/,
  allowsUserAfterTool: true,
};

/** By the host of the base URL. */
const VENDORS: readonly [RegExp, Partial<Dialect>][] = [
  [/^api\.deepseek\.com$/, { maxTokensField: 'max_tokens', requiredReasoningField: 'reasoning_content' }],
  [
    /\.mistral\.ai$/,
    {
      maxTokensField: 'max_tokens',
      asksForUsage: false,
      callId: /^[a-zA-Z0-9]{9}$/,
      allowsUserAfterTool: false,
    },
  ],
  [/^ollama\.com$|:11434$/, { maxTokensField: 'max_tokens' }],
];

export function dialectOf(baseUrl: string): Dialect {
  const { host } = new URL(baseUrl);
  return { ...OPENAI, ...VENDORS.find(([pattern]) => pattern.test(host))?.[1] };
}

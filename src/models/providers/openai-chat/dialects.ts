/** How one vendor's Chat Completions requests differ from OpenAI's. Replies are read alike for all. */
export interface ChatDialect {
  maxTokensField: 'max_completion_tokens' | 'max_tokens';
  seedField: 'seed' | 'random_seed';
  /** The `tool_choice` that forces a call. */
  forcedChoice: 'required' | 'any';
  /** Whether a stream reports usage only when it is asked to. */
  asksForUsage: boolean;
  callId: RegExp;
  allowsUserAfterTool: boolean;
  /** How thinking is asked for: `reasoning_effort`, a `reasoning` object, or a `thinking` switch. */
  thinking: 'effort' | 'object' | 'switch';
  /**
   * How reasoning goes back: where it came from, between tags, as a chunk of the content, or in a field
   * that every reply must carry, even one that another model wrote.
   */
  reasoningReplay: 'as-received' | 'tags' | 'chunk' | 'required';
  /** The shape of PDFs and audio. */
  fileParts: 'openai' | 'mistral';
  providerTools: 'openai' | 'openrouter' | 'groq';
  /** Whether it serves models of several makers, which cannot read each other's signatures. */
  isGateway: boolean;
}

const OPENAI_DIALECT: ChatDialect = {
  maxTokensField: 'max_completion_tokens',
  seedField: 'seed',
  forcedChoice: 'required',
  asksForUsage: true,
  callId: /^[\w.:-]{1,40}$/,
  allowsUserAfterTool: true,
  thinking: 'effort',
  reasoningReplay: 'as-received',
  fileParts: 'openai',
  providerTools: 'openai',
  isGateway: false,
};

/** The rules of Mistral's models, which follow them to any host. */
export const MISTRAL_MESSAGE_RULES = { callId: /^[a-zA-Z0-9]{9}$/, allowsUserAfterTool: false };

export function chatDialectFor(vendor: Partial<ChatDialect> | undefined, name: string): ChatDialect {
  const isMistral = /(mis|mix|minis|magis|codes|devs|pix|vox)tral/i.test(name);
  const isClaude = /claude/i.test(name);
  return {
    ...OPENAI_DIALECT,
    ...(isClaude && { callId: /^[\w-]{1,40}$/ }),
    ...(isMistral && MISTRAL_MESSAGE_RULES),
    ...vendor,
  };
}

import { isClaude, isMistral } from '../../catalog/families.js';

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
   * How earlier reasoning is sent back to the model.
   *
   * - `as-received`: in the field that it came in.
   * - `tags`: in the content, between `<think>` tags.
   * - `chunk`: as a thinking chunk of the content.
   * - `required`: in `reasoning_content`, which every reply must have, even a reply that another model wrote.
   */
  reasoningReplay: 'as-received' | 'tags' | 'chunk' | 'required';
  /** The format in which PDFs and audio are sent. */
  fileParts: 'openai' | 'mistral';
  providerTools: 'openai' | 'openrouter' | 'groq';
  /** Whether the vendor serves models of several makers, which cannot read each other's signatures. */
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

/** The rules of Mistral's models, which apply at any host. */
export const MISTRAL_MESSAGE_RULES = { callId: /^[a-zA-Z0-9]{9}$/, allowsUserAfterTool: false };

export function chatDialectFor(vendor: Partial<ChatDialect> | undefined, name: string): ChatDialect {
  return {
    ...OPENAI_DIALECT,
    ...(isClaude(name) && { callId: /^[\w-]{1,40}$/ }),
    ...(isMistral(name) && MISTRAL_MESSAGE_RULES),
    ...vendor,
  };
}

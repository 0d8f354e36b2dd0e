import { ANSWER_TOKENS, type Thinking } from '../../pipeline/thinking.js';
import type { Profile } from '../../profile.js';

const USUAL_MAX_TOKENS = 16_384;

/**
 * The limit on Claude's reply when the caller sets none. Anthropic's API requires one, and Bedrock's own
 * default is 4,096 tokens, which thinking can use up.
 */
export function defaultMaxTokens(
  { budget = 0, effort }: Pick<Thinking, 'budget' | 'effort'>,
  profile: Pick<Profile, 'maxTokens'>,
): number {
  const isLavish = effort === 'xhigh' || effort === 'max';
  return Math.min(profile.maxTokens, Math.max(USUAL_MAX_TOKENS * (isLavish ? 4 : 1), budget + ANSWER_TOKENS));
}

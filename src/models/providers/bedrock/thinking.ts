import { type Fields, fieldsOf } from '../../../agent/types/json-fields.js';
import type { BedrockTraits } from '../../catalog/bedrock.js';
import type { FullProfile } from '../../catalog/profile.js';
import { effortOf, MIN_BUDGET, planThinking } from '../../pipeline/1-prepare/thinking.js';
import type { Warn } from '../../pipeline/adapter.js';
import { leaveOut, settingToBudget, settingToEffort, type ThinkingSetting } from '../ai-sdk/settings.js';
import type { SdkCall } from '../ai-sdk/spec.js';
import { defaultMaxTokens } from '../anthropic/limits.js';

/**
 * Returns the package's options for the `thinking` setting, and removes from the call whatever those options
 * forbid.
 */
export function thinkingOptions(
  call: SdkCall,
  thinking: ThinkingSetting | undefined,
  traits: BedrockTraits,
  profile: FullProfile,
  warn: Warn,
): Fields {
  if (traits.thinking === 'claude') return claudeOptions(call, thinking, profile, warn);
  if (thinking === undefined) return {};
  if (traits.thinking === 'gpt') {
    const effort = effortOf(planThinking({ thinking }, {}, profile, warn), profile);
    return effort ? { additionalModelRequestFields: { reasoning: { effort } } } : {};
  }
  if (thinking === false) {
    if (traits.thinking === 'effort' || traits.thinking === 'always')
      warn('thinking cannot be turned off for this model.');
    return {};
  }
  const asked = settingToEffort(thinking);
  const effort = asked === 'minimal' ? 'low' : asked === 'max' ? 'high' : asked;
  switch (traits.thinking) {
    case 'nova':
      if (effort === 'high') {
        leaveOut(call, ['temperature', 'topP'], 'this model does not take it at a high effort', warn);
        if (call.maxOutputTokens)
          warn('maxTokens was left out: this model does not take it at a high effort.');
        call.maxOutputTokens = undefined;
      }
      return { reasoningConfig: { type: 'enabled', maxReasoningEffort: effort } };
    case 'effort':
      return { reasoningConfig: { maxReasoningEffort: effort } };
    case 'qwen':
      return { additionalModelRequestFields: { reasoning_config: effort === 'low' ? 'low' : 'high' } };
    case 'always':
      return {};
    default:
      warn('thinking was left out: this model is not known to take it.');
      return {};
  }
}

/** If the call has no token limit, this also sets one that leaves room for the thinking. */
function claudeOptions(
  call: SdkCall,
  thinking: ThinkingSetting | undefined,
  profile: FullProfile,
  warn: Warn,
): Fields {
  if (thinking && profile.thinking !== 'never' && !profile.thinkingEfforts.length) {
    const budget = settingToBudget(thinking);
    call.maxOutputTokens ??= defaultMaxTokens({ budget }, profile);
    return withBudget(call, budget, call.maxOutputTokens, warn);
  }
  const { on, explicit, effort } = planThinking(
    { thinking },
    {},
    { ...profile, thinkingBudget: false },
    warn,
  );
  call.maxOutputTokens ??= defaultMaxTokens({ effort }, profile);
  if (!explicit) return {};
  // The package has no option that says "off" to a model that thinks by default.
  if (!on) return { additionalModelRequestFields: { thinking: { type: profile.thinkingOff } } };
  return { reasoningConfig: { type: 'adaptive', display: 'summarized', maxReasoningEffort: effort } };
}

function withBudget(call: SdkCall, asked: number, limit: number, warn: Warn): Fields {
  if (limit <= MIN_BUDGET) {
    warn(`thinking was left out: it needs a maxTokens above ${MIN_BUDGET}.`);
    return {};
  }
  if (continuesUnsignedTurn(call)) {
    warn('thinking was left out: Claude cannot start to think within a turn that began without it.');
    // With thinking off, the model rejects the thinking blocks that came later in the turn.
    for (const message of call.messages)
      message.content = message.content.filter(({ type }) => type !== 'reasoning');
    return {};
  }
  const budgetTokens = Math.max(asked < limit ? asked : Math.floor(limit / 2), MIN_BUDGET);
  if (budgetTokens !== asked) warn(`The thinking budget was changed to ${budgetTokens}, to fit the limits.`);
  // The package adds the budget to the limit, and `maxTokens` already includes it.
  call.maxOutputTokens = limit - budgetTokens;
  return { reasoningConfig: { type: 'enabled', budgetTokens } };
}

/**
 * Whether the current turn began without signed thinking. A turn runs from a user's message through every
 * reply that calls tools.
 */
function continuesUnsignedTurn({ messages }: SdkCall): boolean {
  const replies = messages.filter(({ role }) => role === 'assistant');
  const lastAnswer = replies.findLastIndex(
    ({ content }) => !content.some(({ type }) => type === 'tool-call'),
  );
  const opening = replies[lastAnswer + 1]?.content[0];
  return (
    opening !== undefined && !(opening.type === 'reasoning' && fieldsOf(opening.providerOptions).bedrock)
  );
}

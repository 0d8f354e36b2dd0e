import type { StrictRules } from '../../../schema/providers/strict.js';
import type { FullProfile } from '../../catalog/profile.js';
import { ANSWER_TOKENS } from '../../pipeline/1-prepare/thinking.js';
import type { ThinkingPlan } from '../../pipeline/adapter.js';

/** From https://platform.claude.com/docs/en/build-with-claude/structured-outputs/schema-rules. */
export const ANTHROPIC_SCHEMAS: { propertyName: RegExp; strict: StrictRules } = {
  propertyName: /^[\w.-]{1,64}$/,
  strict: {
    // A request may have only a few strict tools, so a tool is strict only if it asks to be.
    byDefault: false,
    requiresEveryProperty: false,
    allowsRecursion: false,
    allowsWordBoundaries: false,
    requestLimits: { tools: 20, optionalParameters: 24, unionParameters: 16 },
    constraints: ['pattern'],
    formats: ['date-time', 'time', 'date', 'duration', 'email', 'hostname', 'uri', 'ipv4', 'ipv6', 'uuid'],
  },
};

const DEFAULT_MAX_TOKENS = 16_384;

/**
 * The limit on Claude's reply when the caller sets none. Anthropic's API requires one, and Bedrock's own
 * default is 4,096 tokens, which thinking can use up.
 */
export function defaultMaxTokens(
  { budget = 0, effort }: Pick<ThinkingPlan, 'budget' | 'effort'>,
  profile: Pick<FullProfile, 'maxTokens'>,
): number {
  const isHighEffort = effort === 'xhigh' || effort === 'max';
  return Math.min(
    profile.maxTokens,
    Math.max(DEFAULT_MAX_TOKENS * (isHighEffort ? 4 : 1), budget + ANSWER_TOKENS),
  );
}

import { listOf, type OneOrMany } from '../agent/define/agent.js';
import { PerdureError } from '../agent/types/errors.js';
import type { ModelRef } from '../agent/types/model.js';
import { RECOMMENDED_MODELS } from '../agent/types/recommended-models.js';

/** Short names for models, such as `fast`. The one named `default` serves agents that name no model. */
export type Aliases = Record<string, OneOrMany<ModelRef>>;

export const DEFAULT_ALIAS = 'default';

/**
 * Replaces each alias with its models. An alias is a name with no colon. It is looked up in `aliases`, and
 * then in the environment.
 */
export function expandAliases(
  refs: readonly ModelRef[],
  aliases: Aliases = {},
  visited: string[] = [],
): ModelRef[] {
  return refs.flatMap((ref) => {
    if (typeof ref !== 'string' || ref.includes(':')) return [ref];
    const variable =
      ref === DEFAULT_ALIAS ? 'PERDURE_MODEL' : `PERDURE_MODEL_${ref.toUpperCase().replace(/\W/g, '_')}`;
    const listed = process.env[variable]?.split(',').map((id) => id.trim());
    const target = listOf(Object.hasOwn(aliases, ref) ? aliases[ref] : listed?.filter(Boolean));
    if (visited.includes(ref))
      throw new PerdureError('unknown_model', `The model alias "${ref}" leads back to itself.`);
    if (target.length) return expandAliases(target, aliases, [...visited, ref]);
    throw new PerdureError(
      'unknown_model',
      ref === DEFAULT_ALIAS
        ? `No model was named. Give the agent one, or set PERDURE_MODEL to an id such as "${RECOMMENDED_MODELS.openai}".`
        : `Unknown model ${JSON.stringify(ref)}. An id is "provider:name", such as "${RECOMMENDED_MODELS.openai}". For an alias, set ${variable}.`,
    );
  });
}

import { RECOMMENDED_MODELS } from '../src/agent/types/recommended-models.js';
import { RETIRED_PROVIDERS, RETIREMENT_SCHEDULES } from '../src/models/catalog/retirements.js';

const RECOMMENDED: readonly string[] = Object.values(RECOMMENDED_MODELS);
const RETIRING = new Set(
  RETIREMENT_SCHEDULES.flatMap(({ retirements }) => retirements.flatMap(({ names }) => names)),
);

/** Matches a model's name and its optional provider prefix. A gateway's path or Bedrock's region may come between them. */
const MODEL =
  /(?<![\w-])(?:([a-z-]+):(?:[\w.]+[./])?)?((?:chatgpt|gpt|claude|gemini|codex|computer-use)-[\w.-]*\w|o\d\b(?:-[\w-]*\w)?)/g;
/** A model id with one of these providers must be a recommended one. */
const LISTED_PROVIDERS = new Set(RECOMMENDED.map((id) => id.replace(/:.*/, '')));

/**
 * Finds where a text names a model that is retired or due to retire, or a model id that is not on the list of
 * recommended ones. The catalog alone decides, so the result does not change with the date.
 */
export function staleModelsIn(text: string): { line: number; problem: string }[] {
  return text.split('\n').flatMap((line, index) =>
    [...line.matchAll(MODEL)].flatMap(([whole, provider = '', name = '']) => {
      const problem = problemWith(whole, provider, name);
      return problem ? { line: index + 1, problem: `${whole} ${problem}` } : [];
    }),
  );
}

function problemWith(whole: string, provider: string, name: string): string | undefined {
  // Gateways write Claude's version with a dot, and Bedrock adds a version of its own.
  const spellings = [name, name.replace(/(\d)\.(\d)/, '$1-$2'), name.replace(/-v\d$/, '')];
  if (spellings.some((spelling) => RETIRING.has(spelling))) return 'is retired, or due to retire.';
  if (RETIRED_PROVIDERS.has(provider)) return 'is on a service that is retired.';
  if (LISTED_PROVIDERS.has(provider) && !name.includes('embedding') && !RECOMMENDED.includes(whole))
    return 'is not in src/agent/types/recommended-models.ts.';
  return undefined;
}

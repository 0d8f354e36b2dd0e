/**
 * Facts that follow from a model's family, whichever provider serves it. These patterns are matched against
 * the name as the provider gives it, with any maker or path before it, so they are not rows.
 */

export function isClaude(name: string): boolean {
  return /claude/i.test(name);
}

export function isMistral(name: string): boolean {
  return /(mis|mix|minis|magis|codes|devs|pix|vox)tral/i.test(name);
}

/** One pattern for each maker that signs its models' reasoning. */
export const SIGNING_MAKERS = [/claude/i, /gemini/i, /grok/i, /(^|\/)(gpt-\d|o\d)/i];

/** The version in a Gemini model's name, or 0 for any other model. `gemini-flash-latest` and the like count as 3. */
export function geminiGenerationOf(name: string): number {
  return name.includes('gemini') ? Number(/gemini-(\d+(\.\d)?)(-|$)/.exec(name)?.[1] ?? 3) : 0;
}

export function isGoogleImageModel(name: string): boolean {
  return /image|banana/.test(name);
}

/** Whether this is GPT or Claude. An open model that was distilled from either has both names, and is neither. */
export function isProprietary(name: string): boolean {
  return /(^|[\s/.])(gpt-\d|o\d\b|claude-)/i.test(name) && !/distill|qwen|deepseek/i.test(name);
}

/** Whether the model always thinks, and its chat template writes the opening think tag for it. */
export function templateOpensThinking(name: string): boolean {
  return /deepseek-r1|qwq|qwen3.*thinking/i.test(name);
}

/** Whether the model may write its reasoning between `<reasoning>` tags. */
export function usesReasoningTag(name: string): boolean {
  return /gpt-oss/i.test(name);
}

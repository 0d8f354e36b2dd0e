/**
 * The models that error messages, the starter, the examples and the docs may name. `npm run check:models` fails if any
 * of those names another model, or if the catalog lists one of these models as retired or due to retire.
 */
export const RECOMMENDED_MODELS = {
  openai: 'openai:gpt-6.1-sol',
  openaiSmall: 'openai:gpt-6.1-terra',
  openaiChat: 'openai-chat:gpt-6.1-terra',
  anthropic: 'anthropic:claude-sonnet-5-5',
  google: 'google:gemini-3.8-flash',
  googleImage: 'google:gemini-3.1-flash-image',
  vertex: 'google-cloud:gemini-3.8-flash',
  vertexClaude: 'google-cloud:claude-sonnet-5-5',
} as const;

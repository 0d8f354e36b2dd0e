/**
 * The models that messages, the starter, the examples and the docs name. `npm run check:models` fails when
 * any of those names another, or when the catalog has one of these as retired or due to retire.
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

const PREFIXES: readonly [RegExp, string][] = [
  [/^google\.generative-ai$/, 'google'],
  [/^google\.vertex\.(chat|embedding)$/, 'google-cloud'],
  [/^amazon-bedrock$/, 'bedrock'],
  [/^cohere\.(chat|textEmbedding)$/, 'cohere'],
];

/**
 * What Perdure calls an AI SDK provider. The name decides who is sent a reply's signatures, so any provider
 * without a prefix gets one with a dot, which no built-in adapter has.
 */
export function providerName(sdkProvider: string): string {
  const prefix = PREFIXES.find(([pattern]) => pattern.test(sdkProvider))?.[1];
  return prefix ?? (sdkProvider.includes('.') ? sdkProvider : `${sdkProvider}.ai-sdk`);
}

/** The company in a provider's name, such as `mistral` in `mistral.chat`. */
export function vendorOf(provider: string): string {
  return provider.replace(/\..*/s, '');
}

import type { Model } from '../../../agent/types/model.js';
import type { ModelOptions } from '../../model-options.js';
import { sdkDialectOf } from '../registry.js';
import type { ExchangeContext } from './exchange.js';

/** A model whose provider package is loaded at its first request. The key stays in the closure. */
export function bridgedModel(prefix: string, name: string, options: ModelOptions): Model {
  const { policy, apiKey, baseUrl, headers } = options;
  const target = { provider: prefix, name };
  return {
    ...target,
    ...(policy && { policy }),
    // What these providers support does not depend on the version of their package.
    supports: sdkDialectOf({ ...target, version: 'v3' }).supports,
    async request(request, requestOptions) {
      const [{ attemptWithSdk }, { createSdkProvider }] = await Promise.all([
        import('./attempt.js'),
        import('./connect.js'),
      ]);
      const open = async (exchange: ExchangeContext) =>
        (await createSdkProvider(prefix, name, { apiKey, baseUrl, headers }, exchange)).languageModel(name);
      return attemptWithSdk(
        { ...target, maxTokens: options.profile?.maxTokens },
        { open },
        request,
        requestOptions,
      );
    },
  };
}

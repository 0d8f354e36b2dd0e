import type { Model } from '../../../agent/types/model.js';
import type { ModelOptions } from '../../model-options.js';
import { dialectOf } from '../registry.js';
import type { Line } from './exchange.js';

/** A model whose provider package is loaded at its first request. The key stays in the closure. */
export function bridgedModel(prefix: string, name: string, options: ModelOptions): Model {
  const { policy, apiKey, baseUrl, headers } = options;
  const subject = { provider: prefix, name };
  return {
    ...subject,
    ...(policy && { policy }),
    // What these providers support does not depend on the version of their package.
    supports: dialectOf({ ...subject, version: 'v3' }).supports,
    async request(request, requestOptions) {
      const [{ attempt }, { connect }] = await Promise.all([import('./attempt.js'), import('./connect.js')]);
      const open = async (line: Line) =>
        (await connect(prefix, name, { apiKey, baseUrl, headers }, line)).languageModel(name);
      return attempt(
        { ...subject, maxTokens: options.profile?.maxTokens },
        { open },
        request,
        requestOptions,
      );
    },
  };
}

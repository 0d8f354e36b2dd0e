import { ModelError } from '../../agent/errors.js';
import type { Model } from '../../agent/model.js';
import type { ModelOptions } from '../resolve.js';

/** The id prefixes that are served by an AI SDK provider package. */
export const BRIDGED_PREFIXES: readonly string[] = ['google', 'google-cloud', 'bedrock', 'cohere'];

/** A model whose provider package is loaded at its first request. */
export function bridgedModel(prefix: string, name: string, { policy }: ModelOptions): Model {
  return {
    provider: prefix,
    name,
    ...(policy && { policy }),
    request: () =>
      Promise.reject(new ModelError(`Model "${prefix}:${name}" cannot be asked.`, { retryable: false })),
  };
}

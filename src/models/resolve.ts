import { checkOptions, checkType, refuse } from '../agent/definition.js';
import { PerdureError } from '../agent/errors.js';
import { isObject } from '../agent/json.js';
import type { Model, ModelRef } from '../agent/model.js';
import { mergePolicies, type Policy } from '../agent/policy.js';
import { BRIDGED_PREFIXES, bridgedModel } from './bridge/providers.js';
import { type ConnectionOptions, connectionFor } from './connection.js';
import { PROVIDERS } from './providers.js';

export interface ModelOptions extends ConnectionOptions {
  policy?: Policy;
}

/**
 * Makes a model with its own key, URL, headers or policy.
 *
 * @example
 * const local = defineModel('openai-chat:qwen3:8b', { baseUrl: 'http://localhost:11434/v1', apiKey: 'none' });
 */
export function defineModel(id: string, options: ModelOptions = {}): Model {
  const [, prefix = '', name] = (typeof id === 'string' && /^([^:]+):(\S+)$/.exec(id)) || [];
  const provider = PROVIDERS.get(prefix);
  if (!(provider || BRIDGED_PREFIXES.includes(prefix)) || !name) throw unknownModel(id);

  const owner = `Model "${id}"`;
  checkOptions(owner, options, ['apiKey', 'baseUrl', 'headers', 'policy']);
  const { apiKey, baseUrl, headers = {}, policy } = options;
  checkType(`${owner}: apiKey`, apiKey, 'string', 'function');
  checkType(`${owner}: baseUrl`, baseUrl, 'string');
  const isRecord = isObject(headers) && !(Symbol.iterator in headers);
  if (!isRecord || Object.values(headers).some((value) => typeof value !== 'string')) {
    refuse(`${owner}: headers must be a plain object of strings.`);
  }
  mergePolicies(owner, policy);

  if (!provider) {
    const bridged = bridgedModel(prefix, name, options);
    return {
      ...bridged,
      async request(request, requestOptions) {
        checkAllowed(id);
        return bridged.request(request, requestOptions);
      },
    };
  }

  // The key and the headers stay in this closure, so that a model is safe to log.
  return {
    provider: prefix,
    name,
    ...(policy && { policy }),
    async request(request, requestOptions) {
      checkAllowed(id);
      const connection = await connectionFor(id, provider, { apiKey, baseUrl, headers });
      const [{ attempt }, { adapter }] = await Promise.all([import('./attempt.js'), provider.load()]);
      return attempt(adapter, { provider: prefix, name, connection }, request, requestOptions);
    },
  };
}

export function resolveModel(ref: ModelRef): Model {
  if (typeof ref === 'string') return defineModel(ref);
  if (
    typeof ref?.request === 'function' &&
    typeof ref.provider === 'string' &&
    typeof ref.name === 'string'
  ) {
    return ref;
  }
  throw unknownModel(ref);
}

function unknownModel(ref: unknown): PerdureError {
  const what =
    typeof ref === 'string'
      ? `Unknown model ${JSON.stringify(ref)}`
      : 'A model must be an id, or an object with provider, name and request';
  const providers = [...PROVIDERS.keys(), ...BRIDGED_PREFIXES].join(', ');
  return new PerdureError(
    'unknown_model',
    `${what}. An id is "provider:name", such as "openai:gpt-5". The providers are ${providers}.`,
  );
}

function checkAllowed(id: string): void {
  const forbidden = process.env.PERDURE_FORBID_MODEL_REQUESTS;
  if (!forbidden || forbidden === '0') return;
  throw new PerdureError(
    'model_requests_forbidden',
    `Model "${id}" was not asked, because PERDURE_FORBID_MODEL_REQUESTS is set. Use a test model, or unset it.`,
  );
}

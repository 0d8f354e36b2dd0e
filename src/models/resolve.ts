import { invalidDefinition, PerdureError } from '../agent/types/errors.js';
import type { Model, ModelRef } from '../agent/types/model.js';
import { mergePolicies } from '../agent/types/policies.js';
import { RECOMMENDED_MODELS } from '../agent/types/recommended-models.js';
import { parseOrThrow } from '../schema/options.js';
import { adaptedModel } from './adapted-model.js';
import { withPrice } from './cost.js';
import type { ModelOptions } from './model-options.js';
import { modelOptionsSchema } from './model-options.js';
import { bridgedModel } from './providers/ai-sdk/bridged-model.js';
import { BRIDGED_PREFIXES, PROVIDERS, providerOf } from './providers/registry.js';
import { profileSchema } from './resolve-profile.js';
import { withRetirementNotice } from './retirement.js';

/**
 * Makes a model with its own key, URL, headers, policy, profile or price.
 *
 * @example
 * const chat = defineModel('azure:my-deployment', { profile: { like: 'gpt-6.1-sol' }, apiKey: () => vault.read('azure') });
 */
export function defineModel(id: string, options: ModelOptions = {}): Model {
  const [, prefix = '', name] = (typeof id === 'string' && /^([^:]+):(\S+)$/.exec(id)) || [];
  const provider = name ? providerOf(prefix, name) : undefined;
  if (!(provider || BRIDGED_PREFIXES.includes(prefix)) || !name) throw unknownModel(id);

  const owner = `Model "${id}"`;
  parseOrThrow(modelOptionsSchema, options, owner);
  const { apiKey, baseUrl, headers = {}, policy } = options;
  mergePolicies(owner, policy);

  const profile = parseOrThrow(
    profileSchema.optional(),
    options.profile,
    `${owner}: profile`,
    'invalid_definition',
  );

  const checked = { apiKey, baseUrl, headers, policy, profile };
  const model = withRetirementNotice(
    provider ? adaptedModel(prefix, name, provider, checked) : bridgedModelWithProfile(prefix, name, checked),
  );
  const guarded: Model = {
    ...model,
    async request(request, requestOptions) {
      checkRequestsAllowed(id);
      return model.request(request, requestOptions);
    },
  };
  return withPrice(guarded, options);
}

/**
 * A provider package builds the request, so a profile can set only the reply's length and how the output is
 * asked for.
 */
function bridgedModelWithProfile(prefix: string, name: string, options: ModelOptions): Model {
  const model = bridgedModel(prefix, name, options);
  const own = Object.entries(options.profile ?? {}).filter(
    ([field, value]) => value !== undefined && field !== 'maxTokens',
  );
  const isSupported = ([field, value]: [string, unknown]) =>
    ['forcedTool', 'nativeOutput', 'jsonMode'].includes(field) && typeof value === 'boolean';
  if (!own.every(isSupported))
    invalidDefinition(
      `Model "${prefix}:${name}": its profile takes only maxTokens, and forcedTool, nativeOutput and jsonMode as booleans.`,
    );
  return {
    ...model,
    supports: (settings) => ({ ...model.supports?.(settings), ...Object.fromEntries(own) }),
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
    `${what}. An id is "provider:name", such as "${RECOMMENDED_MODELS.openai}". The providers are ${providers}.`,
  );
}

/** Throws if `PERDURE_FORBID_MODEL_REQUESTS` is set, which keeps a test suite from paying for requests. */
export function checkRequestsAllowed(id: string): void {
  const forbidden = process.env.PERDURE_FORBID_MODEL_REQUESTS;
  if (!forbidden || forbidden === '0') return;
  throw new PerdureError(
    'model_requests_forbidden',
    `Model "${id}" was not asked, because PERDURE_FORBID_MODEL_REQUESTS is set. Use a test model, or unset it.`,
  );
}

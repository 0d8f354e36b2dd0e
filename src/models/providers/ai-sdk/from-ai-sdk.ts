import { invalidDefinition } from '../../../agent/types/errors.js';
import type { Model, ModelPrice } from '../../../agent/types/model.js';
import { mergePolicies, type Policy } from '../../../agent/types/policies.js';
import { anyValue, optionsSchema, parseOrThrow } from '../../../schema/options.js';
import { withPrice } from '../../cost.js';
import { checkRequestsAllowed } from '../../resolve.js';
import { withRetirementNotice } from '../../retirement.js';
import { providerNameFromSdk, sdkDialectOf } from '../registry.js';
import { type AiSdkLanguageModel, isSdkModel } from './spec.js';

const fromAiSdkOptionsSchema = optionsSchema<NonNullable<Parameters<typeof fromAiSdk>[1]>>({
  policy: anyValue,
  price: anyValue,
});

/**
 * Makes a model from the language model of any Vercel AI SDK provider.
 *
 * @example
 * const model = fromAiSdk(createAmazonBedrock({ credentialProvider })('us.amazon.nova-pro-v1:0'));
 */
export function fromAiSdk(
  languageModel: AiSdkLanguageModel,
  options: { policy?: Policy; price?: ModelPrice } = {},
): Model {
  if (!isSdkModel(languageModel, 'doStream') || !isSdkModel(languageModel, 'doGenerate')) {
    invalidDefinition(
      "fromAiSdk needs an AI SDK provider's language model, such as google('gemini-3.8-flash'), of specification v2, v3 or v4.",
    );
  }
  const target = { provider: providerNameFromSdk(languageModel.provider), name: languageModel.modelId };
  const id = `${target.provider}:${target.name}`;
  parseOrThrow(fromAiSdkOptionsSchema, options, `Model "${id}"`);
  const { policy } = options;
  mergePolicies(`Model "${id}"`, policy);

  // The language model stays in this closure, so that the result is safe to log.
  const model: Model = {
    ...target,
    ...(policy && { policy }),
    supports: sdkDialectOf({ ...target, version: languageModel.specificationVersion }).supports,
    async request(request, requestOptions) {
      checkRequestsAllowed(id);
      const { attemptWithSdk } = await import('./attempt.js');
      return attemptWithSdk(target, { given: languageModel }, request, requestOptions);
    },
  };
  return withPrice(withRetirementNotice(model), options);
}

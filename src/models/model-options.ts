import { isObject } from '../agent/types/json.js';
import type { ModelPrice } from '../agent/types/model.js';
import type { Policy } from '../agent/types/policies.js';
import { anyValue, mustBe, ofType, optionsSchema, stringOption } from '../schema/options.js';
import type { ModelProfile } from './catalog/profile.js';
import type { ModelConnectionOptions } from './connection.js';

export interface ModelOptions extends ModelConnectionOptions {
  policy?: Policy;
  /** What the model accepts, where that differs from what Perdure knows of its family. */
  profile?: ModelProfile;
  /** The price in US dollars for a million tokens. It is used in place of the price list. */
  price?: ModelPrice;
}

/** @internal */
export const modelOptionsSchema = optionsSchema<ModelOptions>({
  apiKey: ofType('string', 'function'),
  baseUrl: stringOption,
  headers: mustBe(
    'a plain object of strings',
    (headers) =>
      isObject(headers) &&
      !(Symbol.iterator in headers) &&
      Object.values(headers).every((value) => typeof value === 'string'),
  ),
  policy: anyValue,
  profile: anyValue,
  price: anyValue,
});

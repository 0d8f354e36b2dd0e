import type { ModelPrice } from '../agent/types/model.js';
import type { Policy } from '../agent/types/policies.js';
import type { ModelProfile } from './catalog/profile.js';
import type { ConnectionOptions } from './connection.js';

export interface ModelOptions extends ConnectionOptions {
  policy?: Policy;
  /** What the model accepts, where that differs from what Perdure knows of its family. */
  profile?: ModelProfile;
  /** In US dollars for a million tokens. It is used in place of the price list. */
  price?: ModelPrice;
}

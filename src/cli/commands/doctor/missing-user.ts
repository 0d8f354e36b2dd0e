import { PerdureError } from '../../../agent/types/errors.js';
import type { TokenRequest, UserTokens } from '../../../agent/types/oauth.js';

/** The agent's code has asked for the OAuth token of a user, and the doctor acts for none. */
export class MissingUserError extends PerdureError {
  constructor({ service }: TokenRequest) {
    super('invalid_input', `It needs a user's consent to ${service.name}, so it was not checked.`);
  }
}

export const MISSING_USER_TOKENS: UserTokens = {
  get: (request) => Promise.reject(new MissingUserError(request)),
  use: (request) => Promise.reject(new MissingUserError(request)),
};

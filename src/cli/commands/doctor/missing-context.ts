import { PerdureError } from '../../../agent/types/errors.js';

export const MISSING_CONTEXT_MESSAGE =
  "It reads the agent's context or deps, which are missing. Give a context with --context.";

/** The agent's code has read a context or deps that the doctor does not have. */
export class MissingContextError extends PerdureError {
  constructor() {
    super('invalid_input', MISSING_CONTEXT_MESSAGE);
  }
}

/** Stands in for a context or deps. Reading it throws, so code that does not read it can still be checked. */
export const MISSING_CONTEXT: unknown = new Proxy(
  {},
  {
    get() {
      throw new MissingContextError();
    },
    ownKeys() {
      throw new MissingContextError();
    },
  },
);

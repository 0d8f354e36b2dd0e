import { PerdureError } from '../../../agent/types/errors.js';

export const NEEDS_CONTEXT =
  "It reads the agent's context or deps, which are missing. Give a context with --context.";

/** The agent's code has read a context or deps that the doctor does not have. */
export class ContextNeeded extends PerdureError {
  constructor() {
    super('invalid_input', NEEDS_CONTEXT);
  }
}

/** Stands in for a context or deps. Code that reads it is stopped, and code that does not can still be checked. */
export const MISSING: unknown = new Proxy(
  {},
  {
    get() {
      throw new ContextNeeded();
    },
    ownKeys() {
      throw new ContextNeeded();
    },
  },
);

import type { ModelError } from '../../../agent/types/errors.js';
import type { StrictRules } from '../../../schema/providers/strict.js';

/** From https://platform.claude.com/docs/en/build-with-claude/structured-outputs/schema-rules. */
export const ANTHROPIC_SCHEMAS: { propertyName: RegExp; strict: StrictRules } = {
  propertyName: /^[\w.-]{1,64}$/,
  strict: {
    // A request may hold only a few strict tools, so they are kept for those that ask.
    byDefault: false,
    requiresEveryProperty: false,
    allowsRecursion: false,
    allowsWordBoundaries: false,
    requestLimits: { tools: 20, optionalParameters: 24, unionParameters: 16 },
    constraints: ['pattern'],
    formats: ['date-time', 'time', 'date', 'duration', 'email', 'hostname', 'uri', 'ipv4', 'ipv6', 'uuid'],
  },
};

/** Anthropic also has limits on a compiled schema, which cannot be checked beforehand. These are its words for them. */
const TOO_COMPLEX = /schema is too complex|compiled grammar is too large/i;

export function isTooComplex({ status, message }: ModelError): boolean {
  return status === 400 && TOO_COMPLEX.test(message);
}

export const TOO_COMPLEX_WARNING =
  'The strict schemas were too complex for the provider, so none was sent as strict.';

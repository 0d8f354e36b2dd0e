import type { StrictRules } from '../schema/strict.js';

export const ANTHROPIC_SCHEMAS: { propertyName: RegExp; strict: StrictRules } = {
  propertyName: /^[\w.-]{1,64}$/,
  strict: {
    // A request may hold only a few strict tools, so they are kept for those that ask.
    byDefault: false,
    requiresEveryProperty: false,
    allowsRecursion: false,
    constraints: ['pattern'],
    formats: ['date-time', 'time', 'date', 'duration', 'email', 'hostname', 'uri', 'ipv4', 'ipv6', 'uuid'],
  },
};

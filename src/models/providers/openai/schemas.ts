import type { StrictRules } from '../../../schema/providers/strict.js';

export const OPENAI_SCHEMAS: { strict: StrictRules } = {
  strict: {
    byDefault: true,
    requiresEveryProperty: true,
    allowsRecursion: true,
    allowsWordBoundaries: true,
    constraints: [
      'pattern',
      'multipleOf',
      'minimum',
      'maximum',
      'exclusiveMinimum',
      'exclusiveMaximum',
      'minItems',
      'maxItems',
    ],
    formats: ['date-time', 'time', 'date', 'duration', 'email', 'hostname', 'ipv4', 'ipv6', 'uuid'],
  },
};

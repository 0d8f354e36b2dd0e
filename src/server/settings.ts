import { z } from 'zod';
import { checkOptions, checkType } from '../agent/define/options.js';
import { parseOrThrow } from '../agent/define/schemas.js';
import { invalidDefinition } from '../agent/types/errors.js';
import { toMillis } from '../agent/types/policies.js';
import { webUrl } from './origin-policy.js';
import type { HandlerOptions } from './types.js';

const OPTIONS = [
  ...[
    'client',
    'tokens',
    'authenticate',
    'local',
    'authorize',
    'context',
    'basePath',
    'publicUrl',
    'origins',
  ],
  ...['console', 'temporalUi', 'limits', 'onError'],
];

const limitsShape = z.strictObject({
  bodyBytes: z
    .int()
    .positive()
    .max(256 * 2 ** 20)
    .default(32 * 2 ** 20),
  streams: z.int().positive().default(2000),
  streamsPerCaller: z.int().positive().default(500),
  streamDuration: z.unknown().optional(),
});

/** Checks a handler's options, and fills in their defaults. */
export function settingsOf(options: HandlerOptions) {
  checkOptions('createHandler', options, OPTIONS);
  if (typeof options.client?.agents !== 'function')
    invalidDefinition('createHandler needs a client: await connect().');
  for (const name of ['authenticate', 'authorize', 'context', 'onError'] as const)
    checkType(name, options[name], 'function');
  for (const name of ['local', 'console'] as const) checkType(name, options[name], 'boolean');
  const { basePath = '', publicUrl, temporalUi, limits = {} } = options;
  if (!/^(\/[\w.~-]+)*\/?$/.test(basePath)) invalidDefinition('basePath must be a path such as "/agents".');
  const trimmed = (what: string, url?: string) => url && webUrl(what, url).href.replace(/\/$/, '');
  return {
    ...parseOrThrow(limitsShape, limits, 'limits', 'invalid_definition'),
    streamMs: toMillis(limits.streamDuration ?? '1h', 'limits.streamDuration'),
    basePath: basePath.replace(/\/$/, ''),
    publicUrl: trimmed('publicUrl', publicUrl),
    temporalUi: trimmed('temporalUi', temporalUi),
  };
}

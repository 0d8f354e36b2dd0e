import { z } from 'zod';
import { invalidDefinition } from '../agent/types/errors.js';
import { toMillis } from '../agent/types/policies.js';
import type { OptionFields } from '../schema/options.js';
import {
  anyValue,
  booleanOption,
  functionOption,
  mustBe,
  optionsSchema,
  parseOrThrow,
  rule,
} from '../schema/options.js';
import { webUrl } from './origin-policy.js';
import type { HandlerOptions, ServerLimits } from './types.js';

const handlerOptionsSchema = optionsSchema<HandlerOptions>({
  client: rule(
    (client) => typeof Object(client).agents === 'function',
    'createHandler needs a client: await connect().',
  ),
  tokens: anyValue,
  authenticate: functionOption,
  local: booleanOption,
  authorize: functionOption,
  context: functionOption,
  channels: mustBe(
    'a list of channels',
    (given) => Array.isArray(given) && given.every((each) => each?.kind === 'channel'),
  ),
  basePath: rule(
    (path) => /^(\/[\w.~-]+)*\/?$/.test(String(path)),
    'basePath must be a path such as "/agents".',
  ).optional(),
  publicUrl: anyValue,
  origins: anyValue,
  console: booleanOption,
  temporalUi: anyValue,
  limits: anyValue,
  metrics: booleanOption,
  shutdownSignal: rule(
    (signal) => typeof Object(signal).aborted === 'boolean',
    'shutdownSignal must be an AbortSignal.',
  ).optional(),
  onError: functionOption,
});

const serverLimitsSchema = z.strictObject({
  bodyBytes: z
    .int()
    .positive()
    .max(256 * 2 ** 20)
    .default(32 * 2 ** 20),
  streams: z.int().positive().default(2000),
  streamsPerCaller: z.int().positive().default(500),
  streamDuration: z.unknown().optional(),
  streamStall: z.unknown().optional(),
  streamBytes: z
    .int()
    .positive()
    .default(256 * 2 ** 20),
} satisfies OptionFields<ServerLimits>);

/** Checks a handler's options, and fills in their defaults. */
export function settingsOf(options: HandlerOptions) {
  parseOrThrow(handlerOptionsSchema, options, 'createHandler');
  const { basePath = '', publicUrl, temporalUi, limits = {}, channels = [] } = options;
  const repeated = channels.find(
    ({ name }, index) => channels.findIndex((each) => each.name === name) < index,
  );
  if (repeated)
    invalidDefinition(
      `createHandler has two channels named "${repeated.name}". Give each a name of its own.`,
    );
  const trimmed = (what: string, url?: string) => url && webUrl(what, url).href.replace(/\/$/, '');
  return {
    ...parseOrThrow(serverLimitsSchema, limits, 'limits', 'invalid_definition'),
    streamMs: toMillis(limits.streamDuration ?? '1h', 'limits.streamDuration'),
    stallMs: toMillis(limits.streamStall ?? '1m', 'limits.streamStall'),
    basePath: basePath.replace(/\/$/, ''),
    publicUrl: trimmed('publicUrl', publicUrl),
    temporalUi: trimmed('temporalUi', temporalUi),
  };
}

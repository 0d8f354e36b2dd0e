import { fileURLToPath } from 'node:url';
import type { Agent } from '../../agent/define/agent.js';
import { invalidDefinition } from '../../agent/types/errors.js';
import { anyValue, optionsSchema, parseOrThrow } from '../../schema/options.js';
import type { Rails } from './rails.js';

const loadOptionsSchema = optionsSchema<NonNullable<Parameters<typeof loadProfiles>[1]>>({ rails: anyValue });

/**
 * Loads agents from a YAML or JSON profile, or from a folder of profiles. Without `rails`, a profile is trusted as much
 * as code.
 *
 * @example
 * const worker = await createWorker({ agents: await loadProfiles('./agents', { rails }) });
 */
export async function loadProfiles(path: string | URL, options: { rails?: Rails } = {}): Promise<Agent[]> {
  parseOrThrow(loadOptionsSchema, options, 'loadProfiles');
  // `rails: undefined` is an error, because a broken import must not remove the profiles' restrictions.
  if ('rails' in options && options.rails?.kind !== 'rails')
    invalidDefinition('loadProfiles: rails was not made by defineRails.');
  if (!path || !(typeof path === 'string' || path instanceof URL))
    invalidDefinition('loadProfiles needs the path of a file or a folder.');
  const { readProfiles } = await import('./read-profiles.js');
  return readProfiles(path instanceof URL ? fileURLToPath(path) : path, options.rails);
}

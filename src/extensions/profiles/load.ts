import { fileURLToPath } from 'node:url';
import type { Agent } from '../../agent/define/agent.js';
import { anyValue, optionsSchema } from '../../agent/define/options.js';
import { parseOrThrow } from '../../agent/define/schemas.js';
import { invalidDefinition } from '../../agent/types/errors.js';
import type { Rails } from './rails.js';

const loadOptionsSchema = optionsSchema<NonNullable<Parameters<typeof loadProfiles>[1]>>({ rails: anyValue });

/**
 * Makes agents of a YAML or JSON profile, or of a folder of them. Without `rails`, a profile is trusted as code is.
 *
 * @example
 * const worker = await createWorker({ agents: await loadProfiles('./agents', { rails }) });
 */
export async function loadProfiles(path: string | URL, options: { rails?: Rails } = {}): Promise<Agent[]> {
  parseOrThrow(loadOptionsSchema, options, 'loadProfiles');
  // An import that has gone wrong must not leave the profiles with no rails.
  if ('rails' in options && options.rails?.kind !== 'rails')
    invalidDefinition('loadProfiles: rails was not made by defineRails.');
  if (!path || !(typeof path === 'string' || path instanceof URL))
    invalidDefinition('loadProfiles needs the path of a file or a folder.');
  const { readProfiles } = await import('./files.js');
  return readProfiles(path instanceof URL ? fileURLToPath(path) : path, options.rails);
}

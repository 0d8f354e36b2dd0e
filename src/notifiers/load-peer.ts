import { createRequire } from 'node:module';
import { invalidDefinition } from '../agent/types/errors.js';

/**
 * Loads an optional peer dependency. It is loaded when a notifier is defined, so a worker that lacks it fails as it starts,
 * and not when the first wait opens.
 */
export function loadPeer<Module>(owner: string, name: string): Module {
  const require = createRequire(import.meta.url);
  try {
    require.resolve(name);
  } catch {
    invalidDefinition(`${owner} needs the package ${name}, which is not installed. Run: npm install ${name}`);
  }
  return require(name);
}

import { join } from 'node:path';
import type { Api } from '../support/provider.js';

/** What each API is called in the folder. */
export const NAMES: Record<Api, string> = {
  openai: 'openai-responses',
  'openai-chat': 'openai-chat',
  anthropic: 'anthropic',
};

export function inFolder(...path: string[]): string {
  const folder = process.env.WIRE_FOLDER;
  if (!folder) throw new Error('Run this suite with: npm run test:wire -- <folder>');
  return join(folder, ...path);
}

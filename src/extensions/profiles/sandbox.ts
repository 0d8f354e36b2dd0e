import { dirname, resolve } from 'node:path';
import { listOf } from '../../agent/define/agent.js';
import type { Tool } from '../../agent/define/tool.js';
import { millisIn } from '../../agent/types/policies.js';
import { type NetworkRule, parseSandboxOptions, type SandboxOptions } from '../sandbox/options.js';
import { sandbox } from '../sandbox/sandbox.js';
import type { ProfileLoader } from './profile-loader.js';
import type { Profile } from './profile-schema.js';

export async function shellOf(loader: ProfileLoader): Promise<Tool[]> {
  const { sandbox: own } = loader.profile;
  if (!own) return [];
  const { network: offered = {}, ...base } = loader.rails?.sandbox ?? {};
  const network = (own.network ?? []).flatMap((rule, index): readonly NetworkRule[] => {
    const path = ['sandbox', 'network', index];
    if (typeof rule === 'string')
      return listOf(loader.takeFromRails(path, 'network', rule, Object.entries(offered)));
    loader.forbidOnRails(path, "Name one of the rails' rules.");
    return [{ ...rule, caFile: rule.caFile && resolve(dirname(loader.file), rule.caFile) }];
  });
  if (loader.rails) checkWithinRails(loader, own, base);

  const from = (path: string) => resolve(dirname(loader.file), path);
  const options = {
    ...base,
    ...own,
    network,
    env: { ...own.env, ...base.env },
    ...(own.readable && { readable: own.readable.map(from) }),
    ...(own.workspaces && { workspaces: from(own.workspaces) }),
  };
  return [await loader.withLocation(['sandbox'], () => sandbox(options))];
}

function checkWithinRails(
  loader: ProfileLoader,
  own: NonNullable<Profile['sandbox']>,
  base: SandboxOptions,
): void {
  if (!loader.rails?.sandbox || !loader.permits('sandbox', 'sandbox'))
    loader.fail(['sandbox'], 'The rails do not permit this profile a sandbox.');
  for (const key of ['readable', 'workspaces', 'keepFor'] as const)
    if (own[key] !== undefined) loader.forbidOnRails(['sandbox', key], 'It is set in the rails.');
  const { timeout, maxOutputBytes } = parseSandboxOptions(base);
  if (millisIn(own.timeout ?? 0) > millisIn(timeout))
    loader.fail(['sandbox', 'timeout'], `The rails allow at most ${timeout}.`);
  if ((own.maxOutputBytes ?? 0) > maxOutputBytes)
    loader.fail(['sandbox', 'maxOutputBytes'], `The rails allow at most ${maxOutputBytes}.`);
}

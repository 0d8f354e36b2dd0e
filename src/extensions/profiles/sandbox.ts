import { dirname, resolve } from 'node:path';
import { z } from 'zod';
import { listOf } from '../../agent/define/agent.js';
import type { Tool } from '../../agent/define/tool.js';
import { millisIn } from '../../agent/types/policies.js';
import {
  type NetworkRule,
  parseSandboxOptions,
  type SandboxOptions,
  sandboxRulesSchema,
} from '../sandbox/options.js';
import { sandbox } from '../sandbox/sandbox.js';
import type { Reading } from './reading.js';

const ruleShape = sandboxRulesSchema.shape.network.unwrap().element;

export const sandboxShape = sandboxRulesSchema.extend({
  network: z
    .array(z.union([z.string(), ruleShape], "Must be a rule, or the name of one of the rails'"))
    .optional()
    .describe("What commands may reach: names of the rails' rules or, with no rails, the rules themselves."),
});

export async function shellOf(reading: Reading): Promise<Tool[]> {
  const { sandbox: own } = reading.profile;
  if (!own) return [];
  const { network: offered = {}, ...base } = reading.rails?.sandbox ?? {};
  const network = (own.network ?? []).flatMap((rule, index): readonly NetworkRule[] => {
    const path = ['sandbox', 'network', index];
    if (typeof rule === 'string')
      return listOf(reading.claim(path, 'network', rule, Object.entries(offered)));
    reading.needsTrust(path, "Name one of the rails' rules.");
    return [{ ...rule, caFile: rule.caFile && resolve(dirname(reading.file), rule.caFile) }];
  });
  if (reading.rails) checkWithinRails(reading, own, base);

  const from = (path: string) => resolve(dirname(reading.file), path);
  const options = {
    ...base,
    ...own,
    network,
    env: { ...own.env, ...base.env },
    ...(own.readable && { readable: own.readable.map(from) }),
    ...(own.workspaces && { workspaces: from(own.workspaces) }),
  };
  return [await reading.at(['sandbox'], () => sandbox(options))];
}

function checkWithinRails(reading: Reading, own: z.infer<typeof sandboxShape>, base: SandboxOptions): void {
  if (!reading.rails?.sandbox || !reading.permits('sandbox', 'sandbox'))
    reading.refuse(['sandbox'], 'The rails do not permit this profile a sandbox.');
  for (const key of ['readable', 'workspaces', 'keepFor'] as const)
    if (own[key] !== undefined) reading.needsTrust(['sandbox', key], 'It is set in the rails.');
  const { timeout, maxOutputBytes } = parseSandboxOptions(base);
  if (millisIn(own.timeout ?? 0) > millisIn(timeout))
    reading.refuse(['sandbox', 'timeout'], `The rails allow at most ${timeout}.`);
  if ((own.maxOutputBytes ?? 0) > maxOutputBytes)
    reading.refuse(['sandbox', 'maxOutputBytes'], `The rails allow at most ${maxOutputBytes}.`);
}

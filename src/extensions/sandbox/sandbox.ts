import { resolve } from 'node:path';
import { z } from 'zod';
import type { ToolContext } from '../../agent/define/context.js';
import { defineTool, type Tool } from '../../agent/define/tool.js';
import { type Duration, millisIn } from '../../agent/types/policies.js';
import {
  type NetworkRule,
  parseSandboxOptions,
  type SandboxOptions,
  type SandboxSettings,
} from './options.js';
import type { Shell, ShellResult } from './shell.js';

/** Linux limits one argument of a program to 128 KiB. */
const MAX_COMMAND_BYTES = 120_000;
/**
 * The tool's timeout is longer than the command's by this much, so that the model is told when a command
 * times out.
 */
const TIMEOUT_MARGIN_MS = 60_000;
const READ_METHODS = ['GET', 'HEAD', 'OPTIONS'];

const input = z.object({
  command: z
    .string()
    .min(1)
    .refine((text) => !text.includes('\0'), 'Must hold no NUL character')
    .refine((text) => Buffer.byteLength(text) <= MAX_COMMAND_BYTES, 'Must be at most 120,000 bytes')
    .describe('A bash script.'),
});

/**
 * A tool that runs shell commands in isolation, with a workspace for each run. Commands reach only what `network`
 * allows, through a proxy that adds the credentials.
 *
 * @example
 * const shell = sandbox({
 *   network: [{ host: 'api.github.com', methods: ['GET'], paths: ['/repos/acme/**'], credential: { env: 'GITHUB_TOKEN' } }],
 * });
 */
export function sandbox<Deps = unknown, Context = unknown>(
  options: SandboxOptions<Deps, Context> = {},
): Tool<NoInfer<Deps>, NoInfer<Context>, { command: string }, ShellResult> {
  const settings = parseSandboxOptions(options);
  const writes = settings.network.some(
    ({ methods }) => !methods?.every((method) => READ_METHODS.includes(method)),
  );
  let loading: Promise<Shell> | undefined;
  return defineTool({
    name: settings.name,
    description: settings.description ?? describe(settings),
    input,
    approval: settings.approval,
    once: settings.once ?? (writes || undefined),
    // The commands of one reply share a workspace, and a model expects each command to see the files of the
    // previous command.
    sequential: true,
    policy: { timeout: millisIn(settings.timeout) + TIMEOUT_MARGIN_MS },
    async execute({ command }, ctx: ToolContext) {
      loading ??= import('./shell.js').then(({ Shell }) => new Shell(settings));
      return (await loading).run(command, ctx);
    },
  });
}

function describe({ network, readable, timeout, maxOutputBytes }: SandboxSettings): string {
  return [
    'Runs a bash script in a sandbox, and gives its exit code and output.',
    'It starts in your workspace, whose files are kept between calls. Variables, processes and /tmp are not.',
    `It is stopped after ${formatDuration(timeout)}. Of more than ${maxOutputBytes} bytes of output, the middle is left out.`,
    ...(readable.length ? [`You can also read ${readable.map((path) => resolve(path)).join(', ')}.`] : []),
    network.length
      ? 'Only these requests are allowed, through the proxy that is set:'
      : 'There is no network.',
    ...network.map(describeRule),
  ].join('\n');
}

function describeRule({ host, methods, paths, credential }: NetworkRule): string {
  const url = host.includes('://') ? host : `https://${host}`;
  const added = credential ? ' (credentials are added for you)' : '';
  return `- ${methods?.join(', ') ?? 'All methods'} at ${url}: ${paths?.join(', ') ?? 'all paths'}${added}`;
}

function formatDuration(duration: Duration): string {
  return typeof duration === 'number' ? `${duration}ms` : duration;
}

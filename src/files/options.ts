import { isIPv6 } from 'node:net';
import { anyValue, isWholeNumber, optionsSchema, rule } from '../agent/define/options.js';
import { parseOrThrow } from '../agent/define/schemas.js';
import { invalidDefinition } from '../agent/types/errors.js';
import { type Duration, toMillis } from '../agent/types/policies.js';
import { MAX_FILE_BYTES } from './file.js';

/** Bounds on the files that a worker downloads. */
export interface DownloadOptions {
  /** For one file, after decompression. 25 MiB by default, and at most 100 MiB. */
  maxBytes?: number;
  /** For one file, with its redirects. One minute by default. */
  timeout?: Duration;
  /**
   * Lets files come from addresses that are not public: all of them, or those of the hosts listed, such as
   * `files.internal` or `127.0.0.1:9000`. Whoever can start a run can then read from those hosts.
   */
  allowPrivate?: boolean | readonly string[];
}

const downloadOptionsSchema = optionsSchema<DownloadOptions>({
  maxBytes: rule(
    (value) => isWholeNumber(value, 1, MAX_FILE_BYTES),
    `downloads.maxBytes must be a whole number from 1 to ${MAX_FILE_BYTES}.`,
  ).optional(),
  timeout: anyValue,
  allowPrivate: rule(
    (value) => typeof value === 'boolean' || Array.isArray(value),
    'downloads.allowPrivate must be a boolean or a list of hosts.',
  ).optional(),
});

export function checkDownloadOptions(options: DownloadOptions): void {
  parseOrThrow(downloadOptionsSchema, options, 'downloads');
  // This throws for a timeout that is not a duration.
  boundsOf(options);
  const { allowPrivate = false } = options;
  if (typeof allowPrivate === 'boolean') return;
  const at = allowPrivate.findIndex((entry) => typeof entry !== 'string' || !parseHost(entry));
  if (at >= 0) {
    invalidDefinition(
      `Private host ${at + 1} that is allowed for downloads must be a name or an address, with a port or without, such as "files.internal:9000".`,
    );
  }
}

export function boundsOf({ maxBytes = 25 * 2 ** 20, timeout = '1m' }: DownloadOptions) {
  return { maxBytes, timeoutMs: toMillis(timeout, 'downloads.timeout') };
}

export function mayBePrivate(url: URL, { allowPrivate = false }: DownloadOptions): boolean {
  if (typeof allowPrivate === 'boolean') return allowPrivate;
  const port = Number(url.port || (url.protocol === 'https:' ? 443 : 80));
  return allowPrivate
    .map(parseHost)
    .some((host) => host?.name === url.hostname && (host.port ?? port) === port);
}

/** The name is spelt as a URL spells it, so that the two can be compared. */
function parseHost(entry: string): { name: string; port?: number } | undefined {
  const host = isIPv6(entry) ? `[${entry}]` : entry;
  if (/[/\\@?#*\s]/.test(host) || !URL.canParse(`http://${host}`)) return undefined;
  const port = /:(\d+)$/.exec(host)?.[1];
  return { name: new URL(`http://${host}`).hostname, ...(port && { port: Number(port) }) };
}

import { isIPv6 } from 'node:net';
import { invalidDefinition } from '../agent/types/errors.js';
import { type Duration, toMillis } from '../agent/types/policies.js';
import { anyValue, isWholeNumber, optionsSchema, parseOrThrow, rule } from '../schema/options.js';
import { MAX_FILE_BYTES } from './file.js';

/** Limits on the files that a worker downloads. */
export interface DownloadOptions {
  /** The largest size of one file, after decompression. 25 MiB by default, and at most 100 MiB. */
  maxBytes?: number;
  /** The longest time for one file, including its redirects. One minute by default. */
  timeout?: Duration;
  /**
   * Allows downloads from addresses that are not public. `true` allows all of them, and a list allows only
   * those hosts, such as `files.internal` or `127.0.0.1:9000`. Anyone who can start a run can then read from
   * the allowed hosts.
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
  downloadLimits(options);
  const { allowPrivate = false } = options;
  if (typeof allowPrivate === 'boolean') return;
  const at = allowPrivate.findIndex((entry) => typeof entry !== 'string' || !parseHost(entry));
  if (at >= 0) {
    invalidDefinition(
      `Private host ${at + 1} that is allowed for downloads must be a name or an address, with a port or without, such as "files.internal:9000".`,
    );
  }
}

export function downloadLimits({ maxBytes = 25 * 2 ** 20, timeout = '1m' }: DownloadOptions) {
  return { maxBytes, timeoutMs: toMillis(timeout, 'downloads.timeout') };
}

export function mayBePrivate(url: URL, { allowPrivate = false }: DownloadOptions): boolean {
  if (typeof allowPrivate === 'boolean') return allowPrivate;
  const port = Number(url.port || (url.protocol === 'https:' ? 443 : 80));
  return allowPrivate
    .map(parseHost)
    .some((host) => host?.name === url.hostname && (host.port ?? port) === port);
}

/** The name is normalized by `URL`, so that it can be compared with a URL's hostname. */
function parseHost(entry: string): { name: string; port?: number } | undefined {
  const host = isIPv6(entry) ? `[${entry}]` : entry;
  if (/[/\\@?#*\s]/.test(host) || !URL.canParse(`http://${host}`)) return undefined;
  const port = /:(\d+)$/.exec(host)?.[1];
  return { name: new URL(`http://${host}`).hostname, ...(port && { port: Number(port) }) };
}

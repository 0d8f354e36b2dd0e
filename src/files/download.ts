/**
 * Downloads a file from a URL that a run's caller or a tool has given, and which is therefore not trusted.
 * Redirects are followed here, so that each hop's address is checked. Size and time are limited.
 */
import { unescape as unescapeUrl } from 'node:querystring';
import { PassThrough, type Transform } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { createBrotliDecompress, createUnzip } from 'node:zlib';
import { Agent, type Dispatcher } from 'undici';
import { PerdureError } from '../agent/types/errors.js';
import { clip } from '../agent/types/text.js';
import { checkLiteralAddress, PrivateAddressError, publicLookup } from './addresses.js';
import { type DownloadOptions, downloadLimits, mayBePrivate } from './download-options.js';

const MAX_REDIRECTS = 5;
const REDIRECTS = [301, 302, 303, 307, 308];
const DECODERS: ReadonlyMap<string, () => Transform> = new Map<string, () => Transform>([
  ['identity', () => new PassThrough()],
  ['gzip', createUnzip],
  ['x-gzip', createUnzip],
  ['deflate', createUnzip],
  ['br', createBrotliDecompress],
]);
/** The codes of failures that a retry would repeat: a bad certificate, or a corrupt body or response. */
const PERMANENT_CODES = /^(Z_|HPE_|ERR_(SSL|TLS|_ERROR)|UNABLE_TO_)|CERT/;

export interface Downloaded {
  bytes: Buffer;
  contentType: string | undefined;
}

class DownloadError extends Error {
  readonly retryable: boolean;

  constructor(reason: string, retryable = false) {
    super(reason);
    this.retryable = retryable;
  }
}

/**
 * Fails with `file_failed`, or with the abort reason of `parent`. An error never quotes the URL's credentials
 * or query.
 */
export async function download(
  start: URL,
  options: DownloadOptions,
  parent: AbortSignal,
): Promise<Downloaded> {
  const { maxBytes, timeoutMs } = downloadLimits(options);
  const deadline = AbortSignal.timeout(timeoutMs);
  const signal = AbortSignal.any([parent, deadline]);
  let url = start;
  try {
    for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
      const answer = await requestOnce(url, mayBePrivate(url, options), maxBytes, signal);
      if (!(answer instanceof URL)) return answer;
      url = answer;
    }
    throw new DownloadError(`it was redirected more than ${MAX_REDIRECTS} times`);
  } catch (error) {
    parent.throwIfAborted();
    const { message, retryable } = deadline.aborted
      ? new DownloadError(`it took more than ${timeoutMs} ms, the worker's downloads.timeout`, true)
      : toDownloadError(error, url);
    const where = clip(start.origin + start.pathname.replace(/;.*/, ''), 300);
    throw new PerdureError('file_failed', `${where} could not be downloaded: ${message}.`, {
      retryable,
    });
  }
}

/** Sends one request on a connection of its own. Returns the file, or the URL of a redirect. */
async function requestOnce(
  url: URL,
  allowPrivate: boolean,
  maxBytes: number,
  signal: AbortSignal,
): Promise<Downloaded | URL> {
  if (url.protocol !== 'http:' && url.protocol !== 'https:')
    throw new DownloadError('it leads away from http and https');
  if (!allowPrivate) checkLiteralAddress(url);
  signal.throwIfAborted();
  const agent = new Agent({
    connect: allowPrivate ? {} : { lookup: publicLookup },
    headersTimeout: 0,
    bodyTimeout: 0,
  });
  // undici ignores a request's signal until the request has a connection.
  const abandon = () => void agent.destroy();
  signal.addEventListener('abort', abandon);
  try {
    const path = url.pathname + url.search;
    const response = await agent.request({
      origin: url.origin,
      path,
      method: 'GET',
      headers: headersFor(url),
      signal,
    });
    // A body that is left unread fails when its connection is closed.
    response.body.on('error', () => undefined);
    const status = response.statusCode;
    const location = headerOf(response, 'location');
    if (REDIRECTS.includes(status) && location) {
      if (!URL.canParse(location, url.href))
        throw new DownloadError('it was redirected to what is not a URL');
      return new URL(location, url);
    }
    if (status !== 200 && status !== 203)
      throw new DownloadError(
        `the server answered ${status}`,
        status >= 500 || [408, 425, 429].includes(status),
      );
    return {
      bytes: await readBody(response, maxBytes, signal),
      contentType: headerOf(response, 'content-type'),
    };
  } finally {
    signal.removeEventListener('abort', abandon);
    await agent.destroy();
  }
}

/** Credentials come from each URL itself, so they are sent again only after a relative redirect. */
function headersFor({ username, password }: URL): Record<string, string> {
  const basic = Buffer.from(unescapeUrl(`${username}:${password}`)).toString('base64');
  return {
    accept: '*/*',
    'accept-encoding': 'gzip, br',
    'user-agent': 'perdure',
    ...((username || password) && { authorization: `Basic ${basic}` }),
  };
}

function headerOf({ headers }: Dispatcher.ResponseData, name: string): string | undefined {
  return [headers[name]].flat()[0];
}

async function readBody(
  response: Dispatcher.ResponseData,
  maxBytes: number,
  signal: AbortSignal,
): Promise<Buffer> {
  const tooLarge = new DownloadError(`it is larger than ${maxBytes} bytes, the worker's downloads.maxBytes`);
  const encoding = String(response.headers['content-encoding'] || 'identity').toLowerCase();
  const decoder = DECODERS.get(encoding);
  if (!decoder) throw new DownloadError('it is compressed in a way that was not asked for');
  if (encoding === 'identity' && Number(headerOf(response, 'content-length')) > maxBytes) throw tooLarge;

  const chunks: Buffer[] = [];
  let size = 0;
  const collect = async (source: AsyncIterable<Buffer>) => {
    for await (const chunk of source) {
      size += chunk.length;
      if (size > maxBytes) throw tooLarge;
      chunks.push(chunk);
    }
  };
  await pipeline(response.body, decoder(), collect, { signal }).catch((error) => {
    // Throwing in `collect` aborts the streams, and their error may arrive first.
    throw size > maxBytes ? tooLarge : error;
  });
  return Buffer.concat(chunks);
}

/** Only an error's code is passed on, since its message may quote the URL. */
function toDownloadError(error: unknown, { host }: URL): DownloadError {
  if (error instanceof DownloadError) return error;
  if (error instanceof PrivateAddressError) {
    return new DownloadError(
      `${host} is not a public address. To allow it, list it in the worker's downloads.allowPrivate, or in --allow-private`,
    );
  }
  const code = String((error as { code?: unknown } | undefined)?.code ?? 'no reason given');
  if (code === 'ENOTFOUND') return new DownloadError(`there is no host named ${host}`);
  return new DownloadError(`the transfer from ${host} failed (${code})`, !PERMANENT_CODES.test(code));
}

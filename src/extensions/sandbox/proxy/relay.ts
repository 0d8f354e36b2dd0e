import {
  type Agent,
  type IncomingMessage,
  type OutgoingHttpHeaders,
  request,
  type ServerResponse,
} from 'node:http';
import type { Transform } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { createBrotliDecompress, createUnzip } from 'node:zlib';
import { PrivateAddressError } from '../../../files/addresses.js';
import { authorityOf, urlOf } from '../url-patterns.js';
import { type AllowedRequest, ProxyError } from './authorize-request.js';
import type { Masker } from './masker.js';

const HOP_BY_HOP =
  /^(connection|keep-alive|proxy-.*|te|trailer|transfer-encoding|upgrade|http2-settings|expect)$/i;
/**
 * Range headers are dropped when masking, since a secret could otherwise be fetched in pieces too small to
 * recognise.
 */
const RANGES = /^((if-|request-)?range)$/;
const DECODERS = new Map<string, () => Transform>([
  ['gzip', createUnzip],
  ['x-gzip', createUnzip],
  ['deflate', createUnzip],
  ['br', createBrotliDecompress],
]);

export interface RelayOptions extends AllowedRequest {
  agent: Agent;
  credential?: { header: string; value: string };
  /** Set if any rule sends a secret to this host. */
  masker?: Masker;
}

/** Forwards a request, and relays its response. A redirect is relayed, not followed. */
export async function relay(
  incoming: IncomingMessage,
  outgoing: ServerResponse,
  options: RelayOptions,
): Promise<void> {
  const { masker, origin } = options;
  const response = await send(incoming, outgoing, options);
  const status = response.statusCode ?? 502;
  const isEmpty =
    incoming.method === 'HEAD' || [204, 304].includes(status) || response.headers['content-length'] === '0';
  const decoders = masker && !isEmpty ? decodersFor(response) : [];
  if (!decoders) {
    response.destroy();
    throw new ProxyError(502, `${urlOf(origin)} answered in an encoding that cannot be checked for secrets.`);
  }

  const headers: string[] = [];
  for (let at = 0; at < response.rawHeaders.length; at += 2) {
    const [name = '', value = ''] = response.rawHeaders.slice(at, at + 2);
    if (HOP_BY_HOP.test(name) || (decoders.length && /^content-(encoding|length)$/i.test(name))) continue;
    if (!masker) headers.push(name, value);
    // Cookies are dropped, because a session cookie gives the same access as the secret.
    else if (!/^set-cookie$/i.test(name)) headers.push(masker.text(name), masker.text(value));
  }
  outgoing.writeHead(status, headers);
  await pipeline([response, ...decoders, ...(masker ? [masker.stream()] : []), outgoing]);
}

function send(
  incoming: IncomingMessage,
  outgoing: ServerResponse,
  options: RelayOptions,
): Promise<IncomingMessage> {
  const { origin, target, agent } = options;
  return new Promise((resolve, reject) => {
    const upstream = request({
      agent,
      protocol: origin.secure ? 'https:' : 'http:',
      host: origin.name.replace(/^\[|]$/g, ''),
      port: origin.port,
      method: incoming.method,
      path: target,
      headers: headersFor(incoming, options),
    });
    const fail = (error?: Error) => reject(toProxyError(urlOf(origin), error));
    upstream.on('response', resolve).on('error', fail).on('close', fail);
    outgoing.on('close', () => upstream.destroy());
    incoming.pipe(upstream);
  });
}

function toProxyError(url: string, error: NodeJS.ErrnoException | undefined): ProxyError {
  if (error instanceof PrivateAddressError) {
    return new ProxyError(403, `${url} was refused: it has a private address, which "*" does not allow.`);
  }
  const code = error?.code ?? 'ECONNRESET';
  const caveat = /^(ENOTFOUND|EAI_AGAIN|ECONNREFUSED)$|CERT|SIGNATURE/.test(code)
    ? ''
    : ' It may have arrived.';
  return new ProxyError(502, `The request to ${url} got no answer: ${code}.${caveat}`);
}

function headersFor(
  { headers }: IncomingMessage,
  { origin, credential, masker }: RelayOptions,
): OutgoingHttpHeaders {
  const forwarded = Object.entries(headers).filter(
    ([name]) => !HOP_BY_HOP.test(name) && !(masker && RANGES.test(name)),
  );
  return {
    ...Object.fromEntries(forwarded),
    host: authorityOf(origin),
    // Without this header, Node would send a GET's body with no framing, and the server would read the body
    // as a second request.
    ...(headers['transfer-encoding'] && { 'transfer-encoding': 'chunked' }),
    ...(masker && { 'accept-encoding': 'identity' }),
    ...(credential && { [credential.header]: credential.value }),
  };
}

/**
 * Returns the streams that decode a body, in case the server compresses it although it was asked not to.
 * Returns undefined if the body cannot be decoded.
 */
function decodersFor({ headers }: IncomingMessage): Transform[] | undefined {
  if ((headers['transfer-encoding']?.toLowerCase() ?? 'chunked') !== 'chunked') return undefined;
  const encoding = headers['content-encoding']?.toLowerCase() || 'identity';
  if (encoding === 'identity') return [];
  const create = DECODERS.get(encoding);
  return create && [create()];
}

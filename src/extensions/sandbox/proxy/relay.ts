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
/** With ranges, a secret could be fetched in pieces too small to recognise. */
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
  /** Set for a host that is sent a secret, by this rule or by another. */
  masker?: Masker;
}

/** Passes a request on, and its response back. A redirect is a response like any other. */
export async function relay(
  incoming: IncomingMessage,
  outgoing: ServerResponse,
  passage: RelayOptions,
): Promise<void> {
  const { masker, origin } = passage;
  const response = await send(incoming, outgoing, passage);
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
    // A session's cookie is as good as the secret that it was given for.
    else if (!/^set-cookie$/i.test(name)) headers.push(masker.text(name), masker.text(value));
  }
  outgoing.writeHead(status, headers);
  await pipeline([response, ...decoders, ...(masker ? [masker.stream()] : []), outgoing]);
}

function send(
  incoming: IncomingMessage,
  outgoing: ServerResponse,
  passage: RelayOptions,
): Promise<IncomingMessage> {
  const { origin, target, agent } = passage;
  return new Promise((resolve, reject) => {
    const upstream = request({
      agent,
      protocol: origin.secure ? 'https:' : 'http:',
      host: origin.name.replace(/^\[|]$/g, ''),
      port: origin.port,
      method: incoming.method,
      path: target,
      headers: headersFor(incoming, passage),
    });
    const fail = (error?: Error) => reject(explain(urlOf(origin), error));
    upstream.on('response', resolve).on('error', fail).on('close', fail);
    outgoing.on('close', () => upstream.destroy());
    incoming.pipe(upstream);
  });
}

function explain(url: string, error: NodeJS.ErrnoException | undefined): ProxyError {
  if (error instanceof PrivateAddressError) {
    return new ProxyError(403, `${url} was refused: it has a private address, which "*" does not allow.`);
  }
  const code = error?.code ?? 'ECONNRESET';
  const doubt = /^(ENOTFOUND|EAI_AGAIN|ECONNREFUSED)$|CERT|SIGNATURE/.test(code)
    ? ''
    : ' It may have arrived.';
  return new ProxyError(502, `The request to ${url} got no answer: ${code}.${doubt}`);
}

function headersFor(
  { headers }: IncomingMessage,
  { origin, credential, masker }: RelayOptions,
): OutgoingHttpHeaders {
  const kept = Object.entries(headers).filter(
    ([name]) => !HOP_BY_HOP.test(name) && !(masker && RANGES.test(name)),
  );
  return {
    ...Object.fromEntries(kept),
    host: authorityOf(origin),
    // Node would send a GET's body with no framing, and the server would read it as a second request.
    ...(headers['transfer-encoding'] && { 'transfer-encoding': 'chunked' }),
    ...(masker && { 'accept-encoding': 'identity' }),
    ...(credential && { [credential.header]: credential.value }),
  };
}

/** For a server that compresses although it was asked not to. Nothing, if the body cannot be decoded. */
function decodersFor({ headers }: IncomingMessage): Transform[] | undefined {
  if ((headers['transfer-encoding']?.toLowerCase() ?? 'chunked') !== 'chunked') return undefined;
  const encoding = headers['content-encoding']?.toLowerCase() || 'identity';
  if (encoding === 'identity') return [];
  const create = DECODERS.get(encoding);
  return create && [create()];
}

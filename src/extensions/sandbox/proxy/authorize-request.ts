import type { IncomingMessage } from 'node:http';
import type { NetworkRule } from '../options.js';
import {
  type HostPattern,
  hostMatches,
  type Origin,
  parseOrigin,
  pathMatches,
  urlOf,
} from '../url-patterns.js';

export interface ParsedRule extends NetworkRule {
  pattern: HostPattern;
}

/** A request that a rule allows. `target` is its path and query, as they were sent. */
export interface AllowedRequest {
  route: ParsedRule;
  origin: Origin;
  target: string;
}

/** An answer that the proxy gives itself. The command and the model read its message. */
export class ProxyError extends Error {
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

/** Headers by which a server may take a request for one with another method, path or host. */
const OVERRIDES = /^(forwarded|x-(forwarded-.*|original-.*|rewrite-ur[il]|host|http-method|.*-override))$/;

/**
 * Finds the first rule that allows a request, or throws a `Refusal`.
 *
 * @param tunnel Where the CONNECT led, for a request that came through one.
 */
export function authorizeRequest(
  routes: readonly ParsedRule[],
  request: IncomingMessage,
  tunnel?: Origin,
): AllowedRequest {
  const { method = '', headers } = request;
  const { origin, target } = locate(request.url ?? '', tunnel);
  const [path = ''] = target.split('?');
  const refuse = (why: string) =>
    new ProxyError(403, `${method} ${urlOf(origin)}${path.slice(0, 200)} was refused: ${why}.`);

  const forHost = routes.filter(({ pattern }) => hostMatches(pattern, origin));
  if (!forHost.length) throw refuse('no rule allows this host');
  const route = forHost.find(
    ({ methods, paths }) =>
      (methods?.includes(method) ?? method !== 'TRACE') &&
      (paths?.some((one) => pathMatches(one, path)) ?? true),
  );
  if (!route) throw refuse('no rule allows this method and path');

  const named = headers.host === undefined ? origin : parseOrigin(origin.secure, headers.host);
  if (!named || urlOf(named) !== urlOf(origin)) throw refuse('its Host header names another host');
  // An offer of HTTP/2 can be passed over.
  if (headers.upgrade && headers.upgrade !== 'h2c') throw refuse('a connection cannot be upgraded');
  const override = Object.keys(headers).find((name) => OVERRIDES.test(name.replace(/[^a-z\d]/g, '-')));
  if (override) throw refuse(`the header ${override.slice(0, 100)} could change what it means`);
  const query = new URLSearchParams(target.slice(path.length).replaceAll(';', '&'));
  if (route.methods && [...query.keys()].some((name) => /^[_. ]method$/i.test(name))) {
    throw refuse('the parameter _method could change what it means');
  }
  return { route, origin, target };
}

function locate(url: string, tunnel: Origin | undefined): { origin: Origin; target: string } {
  const [, scheme, authority = '', rest] = /^(https?):\/\/([^/?]*)(.*)$/.exec(url) ?? [];
  const origin = tunnel ?? parseOrigin(scheme === 'https', authority);
  const target = tunnel ? url : `/${rest?.replace(/^\//, '')}`;
  if (origin && /^\/[!-~]*$/.test(target) && !target.includes('#')) return { origin, target };
  throw new ProxyError(400, 'A request was refused: its URL is not valid.');
}

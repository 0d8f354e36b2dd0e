import type { IncomingMessage } from 'node:http';
import type { NetworkRule } from '../options.js';
import {
  type HostPattern,
  type HttpOrigin,
  hostMatches,
  parseOrigin,
  pathMatches,
  urlOf,
} from '../url-patterns.js';

export interface ParsedRule extends NetworkRule {
  pattern: HostPattern;
}

/** A request that a rule allows. `target` is its path and query, as they were sent. */
export interface AllowedRequest {
  rule: ParsedRule;
  origin: HttpOrigin;
  target: string;
}

/** An error response of the proxy itself. The command and the model read its message. */
export class ProxyError extends Error {
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

/** The headers that can make a server treat a request as having another method, path or host. */
const OVERRIDE_HEADERS =
  /^(forwarded|x-(forwarded-.*|original-.*|rewrite-ur[il]|host|http-method|.*-override))$/;

/**
 * Finds the first rule that allows a request, or throws a `ProxyError`.
 *
 * @param tunnel The target of the CONNECT, for a request that came through a tunnel.
 */
export function authorizeRequest(
  rules: readonly ParsedRule[],
  request: IncomingMessage,
  tunnel?: HttpOrigin,
): AllowedRequest {
  const { method = '', headers } = request;
  const { origin, target } = locate(request.url ?? '', tunnel);
  const [path = ''] = target.split('?');
  const deny = (why: string) =>
    new ProxyError(403, `${method} ${urlOf(origin)}${path.slice(0, 200)} was refused: ${why}.`);

  const forHost = rules.filter(({ pattern }) => hostMatches(pattern, origin));
  if (!forHost.length) throw deny('no rule allows this host');
  const rule = forHost.find(
    ({ methods, paths }) =>
      (methods?.includes(method) ?? method !== 'TRACE') &&
      (paths?.some((one) => pathMatches(one, path)) ?? true),
  );
  if (!rule) throw deny('no rule allows this method and path');

  const named = headers.host === undefined ? origin : parseOrigin(origin.secure, headers.host);
  if (!named || urlOf(named) !== urlOf(origin)) throw deny('its Host header names another host');
  // An offer to upgrade to HTTP/2 is allowed, because the proxy can drop it.
  if (headers.upgrade && headers.upgrade !== 'h2c') throw deny('a connection cannot be upgraded');
  const override = Object.keys(headers).find((name) => OVERRIDE_HEADERS.test(name.replace(/[^a-z\d]/g, '-')));
  if (override) throw deny(`the header ${override.slice(0, 100)} could change what it means`);
  const query = new URLSearchParams(target.slice(path.length).replaceAll(';', '&'));
  if (rule.methods && [...query.keys()].some((name) => /^[_. ]method$/i.test(name))) {
    throw deny('the parameter _method could change what it means');
  }
  return { rule, origin, target };
}

function locate(url: string, tunnel: HttpOrigin | undefined): { origin: HttpOrigin; target: string } {
  const [, scheme, authority = '', rest] = /^(https?):\/\/([^/?]*)(.*)$/.exec(url) ?? [];
  const origin = tunnel ?? parseOrigin(scheme === 'https', authority);
  const target = tunnel ? url : `/${rest?.replace(/^\//, '')}`;
  if (origin && /^\/[!-~]*$/.test(target) && !target.includes('#')) return { origin, target };
  throw new ProxyError(400, 'A request was refused: its URL is not valid.');
}

/** Stops pages of other sites from using a browser's access to the server. */
import { invalidDefinition } from '../agent/types/errors.js';
import { forbidden } from './http-error.js';
import type { HandlerOptions } from './types.js';

const PROXY_HEADERS = ['forwarded', 'x-forwarded-for', 'x-forwarded-host', 'x-real-ip'];

export function isLoopback(hostname: string): boolean {
  return /^(localhost|127(\.\d{1,3}){3}|\[::1]|::1)$/i.test(hostname);
}

export class OriginPolicy {
  readonly #allowedOrigins: Set<string>;
  readonly #ownOrigin: string | undefined;
  readonly #local: boolean;

  constructor({ origins = [], publicUrl, local = false }: HandlerOptions) {
    if (!Array.isArray(origins)) invalidDefinition('origins must be a list.');
    this.#allowedOrigins = new Set(origins.map((origin) => webUrl('An origin', origin).origin));
    this.#ownOrigin = publicUrl && webUrl('publicUrl', publicUrl).origin;
    this.#local = local;
  }

  /**
   * Guards a server that has no authentication against DNS rebinding. The host name that the browser used is
   * the only way to tell a rebound domain from this machine.
   */
  checkHost({ headers, url }: Request): void {
    if (!this.#local) return;
    const hosts = [new URL(url).host, headers.get('host') ?? 'localhost'];
    if (!hosts.every((host) => isLoopback(host.replace(/:\d+$/, ''))))
      throw forbidden('This server has no authentication, so it answers only as localhost.');
    if (PROXY_HEADERS.some((name) => headers.has(name)))
      throw forbidden('This server has no authentication, so it does not answer through a proxy.');
  }

  checkOrigin(request: Request): void {
    const [origin, site] = [request.headers.get('origin'), request.headers.get('sec-fetch-site')];
    if (origin !== null && this.#allowedOrigins.has(origin)) return;
    // Browsers send Sec-Fetch-Site only to secure addresses. They send Origin with every request that can
    // change something.
    const isOwn =
      site === null
        ? origin === null || origin === this.#ownOrigin || hostOf(origin) === new URL(request.url).host
        : site === 'same-origin' || site === 'none';
    if (!isOwn)
      throw forbidden('Pages of other sites may not call this server, unless it lists their origin.');
  }

  /** Returns the CORS headers for a request from an allowed origin, and none for any other request. */
  corsHeaders({ headers, method }: Request): Record<string, string> {
    const origin = headers.get('origin');
    if (origin === null || !this.#allowedOrigins.has(origin)) return {};
    return {
      'access-control-allow-origin': origin,
      'access-control-allow-credentials': 'true',
      'access-control-expose-headers': 'location, retry-after, perdure-run-id',
      ...(method === 'OPTIONS' && {
        'access-control-allow-methods': 'GET, POST, PUT, DELETE',
        'access-control-allow-headers': headers.get('access-control-request-headers') ?? '',
        'access-control-max-age': '600',
      }),
    };
  }
}

function hostOf(origin: string): string | undefined {
  return URL.canParse(origin) ? new URL(origin).host : undefined;
}

export function webUrl(what: string, text: string): URL {
  if (/^https?:\/\/[^*]+$/i.test(text) && URL.canParse(text)) return new URL(text);
  return invalidDefinition(
    `${what} must be an http or https URL, with no "*", but is ${JSON.stringify(text)}.`,
  );
}

import { Hono } from 'hono';
import { z } from 'zod';
import { messageOf } from '../agent/types/errors.js';
import { parseOrThrow } from '../schema/options.js';
import { Access } from './access.js';
import { readBody } from './body.js';
import { createAuthenticator, validateCaller } from './callers.js';
import { consoleFile } from './console.js';
import { eventStream, FrameBudget } from './event-stream.js';
import { badRequest, HttpError, notFound, toHttpError } from './http-error.js';
import { readinessResponder } from './monitoring.js';
import type { ChannelWithRoutes } from './open-route.js';
import { OriginPolicy } from './origin-policy.js';
import type { AnyRoute, RouteContext } from './route.js';
import { OPEN_ROUTES, ROUTES } from './routes.js';
import { RunStarter } from './run-starter.js';
import { settingsOf } from './settings.js';
import { StreamSlots } from './streams.js';
import type { Handler, HandlerOptions } from './types.js';

const NO_QUERY = z.strictObject({});

/** The router notes here which route has matched a request, so that the metrics can name it. */
interface Match {
  template?: string;
}

/** Default headers for every response. A response that sets one of them itself keeps its own value. */
const SAFE_HEADERS = {
  'cache-control': 'no-store',
  'content-security-policy': "default-src 'none'; frame-ancestors 'none'; sandbox",
  'referrer-policy': 'same-origin',
  'x-content-type-options': 'nosniff',
};

/**
 * Creates one fetch handler for the HTTP API, the protocols and the console. The handler has no state of its
 * own, so any instance can serve any run.
 *
 * @example
 * const handler = createHandler({ client: await connect(), basePath: '/agents', authenticate: callerOf });
 * app.all('/agents/*', (c) => handler(c.req.raw));
 */
export function createHandler(options: HandlerOptions): Handler {
  const settings = settingsOf(options);
  const { basePath, temporalUi } = settings;
  const authenticate = createAuthenticator(options);
  const originPolicy = new OriginPolicy(options);
  const slots = new StreamSlots(settings);
  const budget = new FrameBudget(settings.streamBytes);
  const loadingMetrics = options.metrics
    ? import('../telemetry/server-metrics.js').then(({ ServerMetrics }) => new ServerMetrics(slots))
    : undefined;
  const { client, onError = logFailure } = options;
  const httpErrorFor = (error: unknown, request: Request) =>
    toHttpError(error, () => onError(error, request));

  /** Checks a request and calls its route. The body is not read unless the caller is known and has the role. */
  async function serve(route: AnyRoute, request: Request, params: Record<string, string>): Promise<Response> {
    originPolicy.checkOrigin(request);
    const access = new Access(options, await authenticate(request));
    const [first = 'view', ...others] = [route.role].flat();
    if (!others.some((role) => access.has(role))) access.require(first);

    const url = new URL(request.url);
    if (Object.values(params).some((text) => /\p{Cc}/u.test(text)))
      throw badRequest('The path holds a control character.');
    const ctx: RouteContext = {
      request,
      params,
      access,
      client,
      temporalUi,
      metrics: await loadingMetrics,
      starter: new RunStarter(options, access),
      query: parseOrThrow(route.query ?? NO_QUERY, queryOf(url), 'The query', 'invalid_input'),
      body:
        route.body &&
        parseOrThrow(route.body, await readBody(request, settings.bodyBytes), 'The body', 'invalid_input'),
      baseUrl: settings.publicUrl ?? url.origin + basePath,
      stream: (source) =>
        request.method === 'HEAD'
          ? new Response()
          : eventStream(source, {
              slot: slots.take(access.caller, request, settings.streamMs),
              budget,
              stallMs: settings.stallMs,
              toHttpError: (error) => httpErrorFor(error, request),
            }),
      async longPoll(ms, until) {
        const { signal, release } = slots.take(access.caller, request, Math.min(ms, settings.streamMs));
        return until(signal)
          .catch((error) => (signal.aborted ? undefined : Promise.reject(error)))
          .finally(release);
      },
    };
    const result = await route.handle(ctx);
    return result instanceof Response ? result : Response.json(result);
  }

  const app = new Hono<{ Bindings: Match }>().basePath(basePath);
  function on(
    method: string,
    template: string,
    answer: (request: Request, params: Record<string, string>) => Promise<Response>,
  ): void {
    app.on(method, template.replace(/\{(\w+)}/g, ':$1'), ({ env: match, req }) => {
      match.template = template;
      return answer(req.raw, req.param());
    });
  }
  on('GET', '/healthz', async () => new Response('ok'));
  on('GET', '/readyz', readinessResponder(options));
  for (const route of ROUTES)
    on(route.method, route.path, (request, params) => serve(route, request, params));
  const channels = (options.channels ?? []) as readonly ChannelWithRoutes[];
  for (const { method, path, handle } of [...OPEN_ROUTES, ...channels.flatMap(({ routes }) => routes)]) {
    on(method, path, (request, params) =>
      handle({
        request,
        params,
        client,
        baseUrl: settings.publicUrl ?? new URL(request.url).origin + basePath,
        accessFor: (caller) => new Access(options, validateCaller(caller)),
        toHttpError: (error) => httpErrorFor(error, request),
        identify: async () =>
          options.local
            ? undefined
            : authenticate(request).catch((error) =>
                error instanceof HttpError && error.status === 401 ? undefined : Promise.reject(error),
              ),
      }),
    );
  }
  for (const [path, routes] of groupedByPath(ROUTES)) {
    const allow = routes.map(({ method }) => method).join(', ');
    on('ALL', path, async () => {
      throw new HttpError(405, 'wrong_method', `${path} takes ${allow}.`, { allow });
    });
  }
  app.notFound(async ({ req: { raw } }) => {
    const file = options.console !== false && (await consoleFile(raw, basePath));
    if (file) return file;
    const { pathname } = new URL(raw.url);
    if (!pathname.startsWith(basePath))
      throw notFound(`The handler was given ${pathname}, which lacks its base path, ${basePath}.`);
    throw notFound(`There is no such route. They are listed at ${basePath}/openapi.json.`);
  });
  app.onError((error) => {
    throw error;
  });

  async function respond(request: Request, match: Match): Promise<Response> {
    originPolicy.checkHost(request);
    if (request.method !== 'OPTIONS') return app.fetch(request, match);
    originPolicy.checkOrigin(request);
    return new Response(null, { status: 204 });
  }

  return async (request) => {
    const startedAt = performance.now();
    const match: Match = {};
    const response = await respond(request, match).catch((error) =>
      httpErrorFor(error, request).toResponse(),
    );
    for (const [name, value] of Object.entries({ ...SAFE_HEADERS, ...originPolicy.corsHeaders(request) }))
      if (!response.headers.has(name)) response.headers.set(name, value);
    const seconds = (performance.now() - startedAt) / 1000;
    (await loadingMetrics)?.answered(match.template, request.method, response.status, seconds);
    return response;
  };
}

function groupedByPath(routes: readonly AnyRoute[]): [string, AnyRoute[]][] {
  const paths = new Set(routes.map(({ path }) => path));
  return [...paths].map((path) => [path, routes.filter((route) => route.path === path)]);
}

function queryOf({ searchParams }: URL): Record<string, string> {
  for (const [name, value] of searchParams) {
    if (searchParams.getAll(name).length > 1) throw badRequest(`The query has "${name}" more than once.`);
    if (/\p{Cc}/u.test(value)) throw badRequest(`The query's "${name}" holds a control character.`);
  }
  return Object.fromEntries(searchParams);
}

function logFailure(error: unknown, { method, url }: Request): void {
  console.error(`perdure: ${method} ${new URL(url).pathname} failed: ${messageOf(error)}`);
}

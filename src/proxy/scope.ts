/**
 * Decides which requests go through the environment's proxies. The CLI owns its process, so it replaces the
 * global dispatcher of `fetch`. A worker inside a user's application leaves the global dispatcher alone, and
 * sets a dispatcher for its own activities only.
 */
import { AsyncLocalStorage } from 'node:async_hooks';

/** The `code` of a failure in which the request did not get past the proxy. */
export const PROXY_UNREACHED = 'PROXY_UNREACHED';
/**
 * The key under which a dispatcher carries its proxy variables. The symbol is shared, because the CLI and an
 * agents file may each load their own copy of Perdure.
 */
export const PROXY_VARIABLES = Symbol.for('perdure.proxyVariables');

interface Dispatcher {
  dispatch(options: object, handler: object): boolean;
  [PROXY_VARIABLES]?: Record<string, string>;
}

export interface Proxies {
  dispatcher: Dispatcher;
  close(): Promise<void>;
}

const scope = new AsyncLocalStorage<Dispatcher>();

/** Makes the model and MCP requests of `work` go through `proxies`. */
export function withProxies<T>({ dispatcher }: Proxies, work: () => T): T {
  return scope.run(dispatcher, work);
}

/**
 * Returns the proxy variables for a child process, if this code is itself using them. A variable that `own`
 * sets, in upper or lower case, is left out.
 */
export function inheritedProxyVariables(own: Record<string, string>): Record<string, string> {
  const taken = Object.keys(own).map((name) => name.toLowerCase());
  const variables = (scope.getStore() ?? globalDispatcher())?.[PROXY_VARIABLES] ?? {};
  return Object.fromEntries(
    Object.entries(variables).filter(([name]) => !taken.includes(name.toLowerCase())),
  );
}

/**
 * Node's fetch gives up after 300 s without headers or bytes, whatever the policy says. These fetch options
 * remove both limits. The request still uses the worker's proxies, or else the global dispatcher with its
 * proxy and TLS settings.
 */
export function withoutTimeouts(): Pick<RequestInit, 'dispatcher'> {
  const proxied = scope.getStore();
  const dispatcher: Dispatcher = {
    // Node makes the global dispatcher on the first use of fetch, so it is looked up late.
    dispatch: (options, handler) =>
      (proxied ?? (globalDispatcher() as Dispatcher)).dispatch(
        { ...options, headersTimeout: 0, bodyTimeout: 0 },
        handler,
      ),
  };
  // fetch passes the body to a mock dispatcher in a different form, so the wrapper must say that it is a
  // mock.
  const isMockActive = !proxied && Reflect.get(globalDispatcher() ?? {}, 'isMockActive');
  return { dispatcher: Object.assign(dispatcher, { isMockActive }) as unknown as RequestInit['dispatcher'] };
}

function globalDispatcher(): Dispatcher | undefined {
  const version = Number.parseInt(process.versions.undici ?? '', 10) >= 8 ? 2 : 1;
  return Reflect.get(globalThis, Symbol.for(`undici.globalDispatcher.${version}`));
}

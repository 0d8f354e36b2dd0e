/**
 * Decides which requests follow the proxy variables. The CLI owns its process, and replaces the global dispatcher of
 * `fetch`. A worker inside someone's application leaves that alone, and sets one for its own activities.
 */
import { AsyncLocalStorage } from 'node:async_hooks';

/** The `code` of a failure in which the request did not get past the proxy. */
export const PROXY_UNREACHED = 'PROXY_UNREACHED';
/** Holds a dispatcher's variables. It is a shared symbol, as the CLI and an agents file may each have a Perdure. */
export const VARIABLES = Symbol.for('perdure.proxyVariables');

interface Dispatcher {
  dispatch(options: object, handler: object): boolean;
  [VARIABLES]?: Record<string, string>;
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

/** The variables for a child process, while they are followed here. Those that `own` sets, in either case, are left out. */
export function inheritedProxyVariables(own: Record<string, string>): Record<string, string> {
  const taken = Object.keys(own).map((name) => name.toLowerCase());
  const variables = (scope.getStore() ?? globalDispatcher())?.[VARIABLES] ?? {};
  return Object.fromEntries(
    Object.entries(variables).filter(([name]) => !taken.includes(name.toLowerCase())),
  );
}

/**
 * Node's fetch gives up after 300 s without headers or bytes, whatever the policy says. These options lift both
 * limits, and keep the worker's proxies or else the process's own dispatcher, with its proxy and TLS settings.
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
  // fetch hands a mock dispatcher the body in another form, which this must not hide.
  const isMockActive = !proxied && Reflect.get(globalDispatcher() ?? {}, 'isMockActive');
  return { dispatcher: Object.assign(dispatcher, { isMockActive }) as unknown as RequestInit['dispatcher'] };
}

function globalDispatcher(): Dispatcher | undefined {
  const version = Number.parseInt(process.versions.undici ?? '', 10) >= 8 ? 2 : 1;
  return Reflect.get(globalThis, Symbol.for(`undici.globalDispatcher.${version}`));
}

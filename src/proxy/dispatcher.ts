/** Sends each request through the proxy that the variables name for it. Loaded only when one is set. */
import { Agent, type Dispatcher, ProxyAgent, setGlobalDispatcher } from 'undici';
import { messageOf } from '../agent/types/errors.js';
import { parseProxyAddress } from './address.js';
import { isExempt } from './no-proxy.js';
import { PROXY_UNREACHED, type Proxies, VARIABLES } from './scope.js';

export { setGlobalDispatcher };

interface Route {
  agent: ProxyAgent;
  /** Names the proxy in errors, without its credentials. */
  label: string;
}

export function createProxies(variables: Record<string, string>): Proxies & { dispatcher: Dispatcher } {
  // The lower-case name wins, as it does in curl and in Node.
  const nameOf = (name: string) => (variables[name] ? name : name.toUpperCase());
  const [http, https] = ['http_proxy', 'https_proxy'].map(nameOf).map((name) => {
    const value = variables[name];
    return value ? routeTo(name, value) : undefined;
  });
  const noProxy = variables[nameOf('no_proxy')] ?? '';

  const direct = new Agent();
  const dispatcher = direct.compose((dispatchDirectly) => (options, handler) => {
    const url = new URL(String(options.origin));
    const route = url.protocol === 'https:' ? (https ?? http) : http;
    if (!route || isExempt(url, noProxy)) return dispatchDirectly(options, handler);
    return route.agent.dispatch(options, namingProxy(route.label, handler));
  });
  return {
    dispatcher: Object.assign(dispatcher, { [VARIABLES]: variables }),
    async close() {
      await Promise.all([direct, http?.agent, https?.agent].map((agent) => agent?.destroy()));
    },
  };
}

function routeTo(variable: string, value: string): Route {
  const { scheme, host, credentials } = parseProxyAddress(variable, value, ['http', 'https', 'socks5']);
  const basic = credentials && Buffer.from(`${credentials.username}:${credentials.password}`);
  const agent = new ProxyAgent({
    uri: `${scheme}://${host}`,
    ...(scheme === 'socks5' ? credentials : { token: basic && `Basic ${basic.toString('base64')}` }),
    // Proxies commonly allow CONNECT only to port 443, so plain HTTP is forwarded.
    proxyTunnel: false,
  });
  return { agent, label: `the proxy ${host} (${variable})` };
}

/** Puts the proxy's name in a failure that comes before any reply. */
function namingProxy(label: string, handler: Dispatcher.DispatchHandler): Dispatcher.DispatchHandler {
  let stage: 'connecting' | 'sent' | 'answered' = 'connecting';
  return {
    onRequestStart(...args) {
      stage = 'sent';
      handler.onRequestStart?.(...args);
    },
    onResponseStart(...args) {
      stage = 'answered';
      handler.onResponseStart?.(...args);
    },
    onRequestUpgrade: (...args) => handler.onRequestUpgrade?.(...args),
    onResponseData: (...args) => handler.onResponseData?.(...args),
    onResponseEnd: (...args) => handler.onResponseEnd?.(...args),
    onResponseError(controller, error) {
      if (stage === 'answered' || controller?.aborted) return handler.onResponseError?.(controller, error);
      const said = messageOf(error instanceof AggregateError ? error.errors[0] : error);
      const status = /^Proxy .*\((\d{3})\)/.exec(said)?.[1];
      const reason =
        status === '407'
          ? 'wants a valid user and password in its URL (HTTP 407)'
          : status
            ? `refused to connect (HTTP ${status}). To bypass it, add the host to NO_PROXY`
            : `was used, and the request failed: ${said}`;
      const code = status || stage === 'connecting' ? PROXY_UNREACHED : Reflect.get(error, 'code');
      // It has no `cause`, because callers report the innermost one.
      handler.onResponseError?.(controller, Object.assign(new Error(`${label} ${reason}`), { code }));
    },
  };
}

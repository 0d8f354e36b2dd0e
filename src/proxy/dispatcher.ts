/**
 * An undici dispatcher that sends each request through the proxy that the environment names for its URL. This
 * file is loaded only when a proxy variable is set.
 */
import { Agent, type Dispatcher, ProxyAgent, setGlobalDispatcher } from 'undici';
import { messageOf } from '../agent/types/errors.js';
import { parseProxyAddress } from './address.js';
import { isExempt } from './no-proxy.js';
import { PROXY_UNREACHED, PROXY_VARIABLES, type Proxies } from './scope.js';

export { setGlobalDispatcher };

interface ProxyRoute {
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
    return route.agent.dispatch(options, withProxyInErrors(route.label, handler));
  });
  return {
    dispatcher: Object.assign(dispatcher, { [PROXY_VARIABLES]: variables }),
    async close() {
      await Promise.all([direct, http?.agent, https?.agent].map((agent) => agent?.destroy()));
    },
  };
}

function routeTo(variable: string, value: string): ProxyRoute {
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

/** Wraps a handler, so that a failure that comes before any response names the proxy. */
function withProxyInErrors(label: string, handler: Dispatcher.DispatchHandler): Dispatcher.DispatchHandler {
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
      const message = messageOf(error instanceof AggregateError ? error.errors[0] : error);
      const status = /^Proxy .*\((\d{3})\)/.exec(message)?.[1];
      const reason =
        status === '407'
          ? 'wants a valid user and password in its URL (HTTP 407)'
          : status
            ? `refused to connect (HTTP ${status}). To bypass it, add the host to NO_PROXY`
            : `was used, and the request failed: ${message}`;
      const code = status || stage === 'connecting' ? PROXY_UNREACHED : Reflect.get(error, 'code');
      // The new error has no `cause`, because callers report only the innermost cause.
      handler.onResponseError?.(controller, Object.assign(new Error(`${label} ${reason}`), { code }));
    },
  };
}

/** Reads the proxy variables from the environment. undici is loaded only when a proxy is set. */
import type { Proxies } from './scope.js';

const PROXY_NAMES = ['http_proxy', 'HTTP_PROXY', 'https_proxy', 'HTTPS_PROXY'];
/**
 * These variables go with a proxy. A proxy that inspects TLS has its own certificate authority, which a child
 * process must trust too.
 */
const COMPANION_NAMES = ['no_proxy', 'NO_PROXY', 'NODE_EXTRA_CA_CERTS', 'SSL_CERT_FILE'];

/** Creates the proxies that the environment names, if it names any. */
export async function proxiesFromEnvironment(): Promise<Proxies | undefined> {
  const variables = variablesInEnvironment();
  return variables && (await import('./dispatcher.js')).createProxies(variables);
}

/** Makes every `fetch` of this process use the proxies that the environment names. */
export async function useProxiesGlobally(): Promise<void> {
  const variables = variablesInEnvironment();
  if (!variables) return;
  const { createProxies, setGlobalDispatcher } = await import('./dispatcher.js');
  setGlobalDispatcher(createProxies(variables).dispatcher);
}

/** Returns the variables if a proxy is set. An empty variable counts as not set. */
function variablesInEnvironment(): Record<string, string> | undefined {
  const set = [...PROXY_NAMES, ...COMPANION_NAMES].flatMap((name) => {
    const value = process.env[name]?.trim();
    return value ? [[name, value] as const] : [];
  });
  return set.some(([name]) => PROXY_NAMES.includes(name)) ? Object.fromEntries(set) : undefined;
}

import { unescape as unescapeUrl } from 'node:querystring';
import { PerdureError } from '../agent/types/errors.js';

const DEFAULT_PORTS: Record<string, string> = { http: '80', https: '443', socks5: '1080' };

export interface ProxyAddress {
  scheme: string;
  /** `hostname:port`, which is safe to show. */
  host: string;
  credentials?: { username: string; password: string };
}

/**
 * Parses `[scheme://][user:password@]host[:port]`. An error names `setting`, and never quotes the password.
 */
export function parseProxyAddress(setting: string, value: string, schemes: string[]): ProxyAddress {
  const text = value.trim().replace(/^socks5h:/i, 'socks5:');
  const full = text.includes('://') ? text : `http://${text}`;
  const url = URL.canParse(full) ? new URL(full) : undefined;
  // An unencoded "/", "?" or "#" in a password would make the user name parse as the host.
  if (!url?.hostname || url.pathname.length > 1 || url.search || url.hash) {
    throw new PerdureError(
      'invalid_input',
      `${setting} must look like http://host:port or http://user:password@host:port. ` +
        'Percent-encode any / ? # or % in the password.',
    );
  }
  const scheme = url.protocol.slice(0, -1);
  if (!schemes.includes(scheme)) {
    const supported = schemes.map((each) => `${each}://`).join(' or ');
    throw new PerdureError('invalid_input', `${setting} starts with ${scheme}://. Use ${supported}.`);
  }
  const [username, password] = [unescapeUrl(url.username), unescapeUrl(url.password)];
  return {
    scheme,
    host: `${url.hostname}:${url.port || DEFAULT_PORTS[scheme]}`,
    credentials: username || password ? { username, password } : undefined,
  };
}

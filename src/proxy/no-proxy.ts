import ipaddr from 'ipaddr.js';

/**
 * Whether `NO_PROXY` exempts a URL. An entry is `*`, a domain with its subdomains, an IP address or a CIDR
 * range, and may end in a port. Names are not resolved. undici's own matcher is not used, because it knows
 * neither ranges nor `::1`.
 */
export function isExempt(url: URL, noProxy: string): boolean {
  const host = url.hostname.replace(/^\[|]$|\.$/g, '');
  const port = url.port || (url.protocol === 'https:' ? '443' : '80');
  return noProxy
    .toLowerCase()
    .split(/[\s,;]+/)
    .some((entry) => {
      const [, bracketed, plain, onlyPort = port] = /^(?:\[(.+)]|([^:]+))(?::(\d+))?$/.exec(entry) ?? [];
      return onlyPort === port && matches(host, bracketed ?? plain ?? entry);
    });
}

function matches(host: string, pattern: string): boolean {
  if (pattern === '*') return true;
  if (!ipaddr.isValid(host)) return `.${host}`.endsWith(`.${pattern.replace(/^\*?\.|\.$/g, '')}`);
  const address = ipaddr.parse(host);
  const range = pattern.includes('/') ? pattern : `${pattern}/${address.kind() === 'ipv4' ? 32 : 128}`;
  if (!ipaddr.isValidCIDR(range)) return false;
  const [network, bits] = ipaddr.parseCIDR(range);
  return network.kind() === address.kind() && address.match(network, bits);
}

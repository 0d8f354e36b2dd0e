/** Keeps downloads and the sandbox's wildcard rules away from private addresses. */
import { lookup } from 'node:dns';
import { isIP, type LookupFunction } from 'node:net';
import ipaddr from 'ipaddr.js';

/** Azure serves a machine's own configuration at this address, although its range is public. */
const AZURE_PLATFORM = '168.63.129.16';

export class PrivateAddressError extends Error {}

/** Whether anyone on the internet could reach `address`. Text that is not an IP address is not public. */
export function isPublicAddress(address: string): boolean {
  if (!isIP(address) || !ipaddr.isValid(address)) return false;
  const parsed = ipaddr.parse(address);
  if (parsed.kind() === 'ipv4') return parsed.range() === 'unicast' && parsed.toString() !== AZURE_PLATFORM;
  // A network with only IPv6 reaches IPv4 hosts through this prefix.
  if (parsed.match(ipaddr.parseCIDR('64:ff9b::/96')))
    return isPublicAddress(parsed.toByteArray().slice(12).join('.'));
  return parsed.range() === 'unicast' && parsed.match(ipaddr.parseCIDR('2000::/3'));
}

/**
 * Throws if a URL's host is a private IP address. A socket does not look up such a host, so `publicLookup`
 * never sees it.
 */
export function checkLiteralAddress({ hostname }: URL): void {
  const address = hostname.replace(/^\[|]$/g, '');
  if (isIP(address) && !isPublicAddress(address)) throw new PrivateAddressError();
}

/**
 * A DNS lookup that fails unless every address is public. The socket connects to the same addresses that were
 * checked, which prevents DNS rebinding.
 */
export const publicLookup: LookupFunction = (hostname, options, done) => {
  lookup(hostname, { ...options, all: true }, (error, found) => {
    if (error) return done(error, []);
    const [first] = found;
    if (!first || !found.every(({ address }) => isPublicAddress(address)))
      return done(new PrivateAddressError(), []);
    return options.all ? done(null, found) : done(null, first.address, first.family);
  });
};

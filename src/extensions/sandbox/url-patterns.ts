/** Parses and matches the hosts and paths of the sandbox's network rules. */
/** Where a request goes. The name is in lower case, and an IPv6 address has its brackets. */
export interface HttpOrigin {
  secure: boolean;
  name: string;
  port: number;
}

/** A rule's host. With `wildcard`, it matches the subdomains of `name`, but not `name` itself. */
export interface HostPattern extends HttpOrigin {
  wildcard: boolean;
}

const AUTHORITY = /^(?:[\w-]{1,63}(?:\.[\w-]{1,63})*|\[[\da-f:.]+\])(?::\d{1,5})?$/i;

/** Parses `name` or `name:port`. Any other part of a URL makes the result undefined. */
export function parseOrigin(secure: boolean, authority: string): HttpOrigin | undefined {
  const url = `${secure ? 'https' : 'http'}://${authority}`;
  if (authority.length > 260 || !AUTHORITY.test(authority) || !URL.canParse(url)) return undefined;
  const { hostname, port } = new URL(url);
  return port === '0' ? undefined : { secure, name: hostname, port: Number(port || (secure ? 443 : 80)) };
}

export function parseHostPattern(host: string): HostPattern | undefined {
  const [, scheme, star, authority = ''] = /^(https?:\/\/)?(\*\.)?(.*)$/s.exec(host) ?? [];
  const origin = parseOrigin(scheme !== 'http://', authority);
  if (!origin || (star && /^(\[.*|[\d.]+)$/.test(origin.name))) return undefined;
  return { ...origin, wildcard: Boolean(star) };
}

export function authorityOf({ secure, name, port }: HttpOrigin): string {
  return port === (secure ? 443 : 80) ? name : `${name}:${port}`;
}

export function urlOf(origin: HttpOrigin): string {
  return `${origin.secure ? 'https' : 'http'}://${authorityOf(origin)}`;
}

export function hostMatches(pattern: HostPattern, { secure, name, port }: HttpOrigin): boolean {
  if (pattern.secure !== secure || pattern.port !== port) return false;
  return pattern.wildcard ? name.endsWith(`.${pattern.name}`) : name === pattern.name;
}

export function isPathPattern(pattern: string): boolean {
  if (!/^\/[!-~]*$/.test(pattern) || /[?#\\]|\/\/|\/\.\.?(\/|$)/.test(pattern)) return false;
  const parts = pattern.split('/');
  return parts.every(
    (part, at) => !part.includes('*') || part === '*' || (part === '**' && at === parts.length - 1),
  );
}

/**
 * Matches a path exactly as the command sent it, which is also how the proxy forwards it. Servers normalise
 * paths in different ways, so a wildcard matches only segments that every server reads in the same way.
 */
export function pathMatches(pattern: string, path: string): boolean {
  const wanted = pattern.split('/');
  const given = path.split('/');
  if (wanted.at(-1) === '**') {
    wanted.pop();
    const rest = given.splice(wanted.length);
    if (rest.at(-1) === '') rest.pop();
    if (!rest.every(isUnambiguousSegment)) return false;
  }
  if (wanted.length !== given.length) return false;
  return given.every((segment, at) =>
    wanted[at] === '*' ? isUnambiguousSegment(segment) : wanted[at] === segment,
  );
}

function isUnambiguousSegment(segment: string): boolean {
  try {
    return !/^[.\s]*$|[/\\;?#\p{Cc}]|%([\da-f]{2}|u)/iu.test(decodeURIComponent(segment).normalize('NFKC'));
  } catch {
    return false;
  }
}

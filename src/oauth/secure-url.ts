const LOOPBACK = /^(localhost|.+\.localhost|127\.0\.0\.1|\[::1\])$/;

/** Whether a URL may carry a token or a code: it uses HTTPS, or it is plain HTTP that stays on the machine. */
export function isSecureUrl(given: unknown): boolean {
  if (!(typeof given === 'string' || given instanceof URL) || !URL.canParse(String(given))) return false;
  const { protocol, hostname } = new URL(given);
  return protocol === 'https:' || (protocol === 'http:' && LOOPBACK.test(hostname));
}

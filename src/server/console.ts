/** Serves the console's built files. They contain no data, so they need no credentials. */
import { readFile } from 'node:fs/promises';

/** This path is right whether this file runs from `src` or from `dist`. */
const FOLDER = new URL('../../dist/console/', import.meta.url);

const FILES = new Map([
  ['', ['index.html', 'text/html']],
  ['console.js', ['console.js', 'text/javascript']],
  ['console.css', ['console.css', 'text/css']],
  ['icon.svg', ['icon.svg', 'image/svg+xml']],
]);

/**
 * The browser runs no other script and loads nothing from elsewhere, whatever a model or a tool has written.
 */
const CONTENT_SECURITY_POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self' blob:",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
].join('; ');

export async function consoleFile({ method, url }: Request, basePath: string): Promise<Response | undefined> {
  const { pathname } = new URL(url);
  if (method !== 'GET' && method !== 'HEAD') return undefined;
  // The page finds its files and the API by relative URLs, so its own URL must end in a slash.
  if (pathname === basePath)
    return new Response(null, {
      status: 308,
      headers: { location: `.${basePath.slice(basePath.lastIndexOf('/'))}/` },
    });
  const [name, type] =
    (pathname.startsWith(`${basePath}/`) && FILES.get(pathname.slice(basePath.length + 1))) || [];
  if (!name) return undefined;
  return new Response(await readFile(new URL(name, FOLDER)), {
    headers: { 'content-type': `${type}; charset=utf-8`, 'content-security-policy': CONTENT_SECURITY_POLICY },
  });
}

import { redact } from '../agent/types/text.js';

/** Returns a response like the given one, with the secrets redacted in its headers and, as it streams, in its body. */
export function redactResponse(response: Response, secrets: readonly string[]): Response {
  const { status, url, redirected } = response;
  const headers = [...response.headers].map(([name, value]): [string, string] => [
    name,
    redact(value, secrets),
  ]);
  const body = response.body?.pipeThrough(redactingStream(secrets));
  // Despite its type, a response that has come through the worker's proxy may have no `statusText`.
  const copy = new Response(body, {
    status,
    statusText: redact(response.statusText ?? '', secrets),
    headers,
  });
  return Object.defineProperties(copy, {
    url: { value: redact(url, secrets) },
    redirected: { value: redirected },
  });
}

/** Tokens are ASCII, and Latin-1 maps each byte to one character, so all other bytes pass unchanged. */
function redactingStream(secrets: readonly string[]): TransformStream<Uint8Array, Uint8Array> {
  let held = '';
  return new TransformStream({
    transform(chunk, stream) {
      const text = redact(held + Buffer.from(chunk).toString('latin1'), secrets);
      const end = startOfPartialSecret(text, secrets);
      held = text.slice(end);
      if (end > 0) stream.enqueue(Buffer.from(text.slice(0, end), 'latin1'));
    },
    flush(stream) {
      if (held) stream.enqueue(Buffer.from(held, 'latin1'));
    },
  });
}

/** Finds where a secret begins that the next chunk may complete. Returns the text's length if there is none. */
function startOfPartialSecret(text: string, secrets: readonly string[]): number {
  const longest = Math.max(0, ...secrets.map(({ length }) => length));
  for (let start = Math.max(0, text.length - longest); start < text.length; start++) {
    const tail = text.slice(start);
    if (secrets.some((secret) => secret.startsWith(tail))) return start;
  }
  return text.length;
}

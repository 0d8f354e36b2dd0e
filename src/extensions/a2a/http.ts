/** Makes every HTTP request to a remote agent, and ensures that the agent's headers are sent to only one origin. */
import { OutcomeUnknown, PerdureError, ToolFailed } from '../../agent/types/errors.js';
import { isObject } from '../../agent/types/json.js';
import { clip, redact } from '../../agent/types/text.js';

const MAX_QUOTE_BYTES = 500;

export interface RemoteEndpoint {
  /** Names the remote agent in errors. */
  label: string;
  card: URL;
  headers: Record<string, string>;
  maxReplyBytes: number;
}

/** Checks headers before `Headers` does, because its error would quote a value, which may be a secret. */
export function checkHeaders(owner: string, headers: unknown): Record<string, string> {
  const invalid = (why: string) => new PerdureError('invalid_definition', `${owner}: ${why}`);
  if (!isObject(headers) || Symbol.iterator in headers) throw invalid('headers must be a plain object.');
  for (const [name, value] of Object.entries(headers)) {
    if (!/^[\w!#$%&'*+.^`|~-]+$/.test(name)) throw invalid("a header's name is not valid.");
    if (typeof value !== 'string' || /[^\t\x20-\x7e]/.test(value.trim()))
      throw invalid(`the header "${name}" must be one line of ASCII text.`);
  }
  return headers as Record<string, string>;
}

/** Removes header values, and the tokens within them, from text that the remote agent sent. */
export function withoutSecrets({ headers }: RemoteEndpoint, text: string): string {
  const values = Object.values(headers).map((value) => value.trim());
  return redact(text, [...values, ...values.map((value) => value.split(/\s+/).at(-1))]);
}

/**
 * A `fetch` that calls only the card's origin. It throws `OutcomeUnknown` if a retry may succeed, and `ToolFailed`
 * otherwise.
 */
export function confinedFetch(endpoint: RemoteEndpoint, signal: AbortSignal): typeof fetch {
  const { label, card } = endpoint;
  return async (address, init) => {
    const url = URL.canParse(String(address)) ? new URL(String(address)) : undefined;
    if (url?.origin !== card.origin || url.username || url.password) {
      const where = withoutSecrets(endpoint, url?.origin ?? 'an address that is not valid');
      throw new ToolFailed(`${label} has a card that points to ${where}. Only ${card.origin} is called.`);
    }
    const headers = new Headers(init?.headers);
    for (const [name, value] of Object.entries(endpoint.headers)) headers.set(name, value);

    let response: Response;
    let body: string;
    try {
      response = await fetch(url, { ...init, headers, redirect: 'manual', signal: init?.signal ?? signal });
      body = await readBody(endpoint, response);
    } catch (error) {
      if (error instanceof ToolFailed) throw error;
      const { code = 'no answer' } = ((error as Error).cause ?? {}) as { code?: string };
      throw new OutcomeUnknown(`${label} cannot be reached at ${card.origin} (${code}).`);
    }
    checkReply(
      endpoint,
      response.status,
      body,
      init?.method === 'POST' ? '' : ` for its card at ${url.href}`,
    );
    return new Response(body, { headers: { 'content-type': 'application/json' } });
  };
}

async function readBody({ label, maxReplyBytes }: RemoteEndpoint, response: Response): Promise<string> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of response.body ?? []) {
    size += chunk.length;
    if (size > maxReplyBytes)
      throw new ToolFailed(`${label} sent a reply larger than maxReplyBytes, which is ${maxReplyBytes}.`);
    chunks.push(chunk);
  }
  return new TextDecoder().decode(Buffer.concat(chunks));
}

function checkReply(endpoint: RemoteEndpoint, status: number, body: string, about: string): void {
  const { label } = endpoint;
  if (status >= 300 && status < 400)
    throw new ToolFailed(`${label} answered with a redirect${about}, which is not followed.`);
  const parsed = objectIn(body);
  const isTransient = status >= 500 || status === 408 || status === 429;
  // Some servers give a JSON-RPC error an HTTP status too.
  if (parsed && (status < 300 || (!isTransient && parsed.jsonrpc && parsed.error))) return;
  if (status < 300) throw new ToolFailed(`${label} answered${about} with something that is no JSON object.`);
  const remoteMessage = isObject(parsed?.error) ? parsed.error.message : undefined;
  const quote =
    typeof remoteMessage === 'string'
      ? `: ${clip(withoutSecrets(endpoint, remoteMessage), MAX_QUOTE_BYTES)}`
      : '.';
  throw new (isTransient ? OutcomeUnknown : ToolFailed)(
    `${label} answered with HTTP ${status}${about}${quote}`,
  );
}

/** Discards the parser's error, because it quotes a fragment of the body in which a secret could not be redacted. */
function objectIn(body: string): Record<string, unknown> | undefined {
  try {
    const parsed: unknown = JSON.parse(body);
    return isObject(parsed) ? parsed : undefined;
  } catch {
    return undefined;
  }
}

import type { Json } from '../agent/types/json.js';
import { parseJson } from '../files/parse-json.js';
import { badRequest, HttpError } from './http-error.js';

/** Reads a JSON body, and stops reading at the size limit. An empty body counts as `{}`. */
export async function readBody(request: Request, maxBytes: number): Promise<Json> {
  const bytes = await readBytes(request, maxBytes, requireJson);
  return bytes.length === 0 ? {} : parseJson('The body', decode(bytes));
}

/** Reads a body as it was sent, and stops reading at the size limit. `checkHeaders` is called only if there is a body. */
export async function readBytes(
  request: Request,
  maxBytes: number,
  checkHeaders?: (headers: Headers) => void,
): Promise<Buffer> {
  const tooLarge = () =>
    new HttpError(413, 'too_large', `The body is larger than the limit of ${maxBytes} bytes.`, {
      connection: 'close',
    });
  if (Number(request.headers.get('content-length')) > maxBytes) throw tooLarge();

  const chunks: Uint8Array[] = [];
  let size = 0;
  try {
    // Cancelling the stream would close the socket before the error response is written.
    for await (const chunk of request.body?.values({ preventCancel: true }) ?? []) {
      checkHeaders?.(request.headers);
      size += chunk.length;
      if (size > maxBytes) throw tooLarge();
      chunks.push(chunk);
    }
  } catch (error) {
    throw error instanceof HttpError
      ? error
      : badRequest('The body was cut off, or something else has read it.');
  }
  return Buffer.concat(chunks);
}

/** A form on any site can send the other content types without a CORS preflight. */
function requireJson(headers: Headers): void {
  if (!/^application\/([\w.-]+\+)?json\s*(;|$)/i.test(headers.get('content-type') ?? ''))
    throw new HttpError(415, 'not_json', 'The body must be JSON, sent as content-type: application/json.');
}

function decode(bytes: Uint8Array): string {
  try {
    return new TextDecoder('utf-8', { fatal: true }).decode(bytes);
  } catch {
    throw badRequest('The body is not UTF-8.');
  }
}

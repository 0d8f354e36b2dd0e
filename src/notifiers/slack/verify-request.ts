import { createHmac, timingSafeEqual } from 'node:crypto';
import { readBytes } from '../../server/body.js';
import { HttpError } from '../../server/http-error.js';

const MAX_BODY_BYTES = 512 * 1024;
const MAX_AGE_SECONDS = 300;

/** Reads the body of a request, and throws unless Slack has signed those very bytes within five minutes of now. */
export async function readVerifiedBody(request: Request, secrets: readonly string[]): Promise<string> {
  const refuse = (message: string) => new HttpError(401, 'unauthenticated', message);
  const timestamp = request.headers.get('x-slack-request-timestamp') ?? '';
  const [, signature] = /^v0=([\da-f]{64})$/.exec(request.headers.get('x-slack-signature') ?? '') ?? [];
  if (!signature || !/^\d+$/.test(timestamp))
    throw refuse("The request lacks Slack's signature or timestamp.");
  if (Math.abs(Date.now() / 1000 - Number(timestamp)) > MAX_AGE_SECONDS)
    throw refuse("The request's timestamp is more than five minutes from the server's time.");

  const body = await readBytes(request, MAX_BODY_BYTES);
  const isSignedWith = (secret: string) =>
    timingSafeEqual(
      createHmac('sha256', secret).update(`v0:${timestamp}:`).update(body).digest(),
      Buffer.from(signature, 'hex'),
    );
  if (!secrets.some(isSignedWith)) throw refuse("The request's signature is not accepted.");
  return body.toString();
}

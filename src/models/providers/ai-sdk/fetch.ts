import type { Fields } from '../../../agent/types/json-fields.js';
import { withoutTimeouts } from '../../../proxy/scope.js';
import { parseReply } from '../../pipeline/failure.js';
import { brokenConnection, fromResponse } from './failure.js';
import { secretsIn } from './secrets.js';
import type { Watch } from './watch.js';

/** What one exchange shares with the `fetch` beneath its provider package. */
export interface Line {
  watch: Watch;
  /** Grows by the tokens and signatures that the package adds to a request. */
  secrets: string[];
  /** Changes a JSON body in place before it is sent. */
  amend?(body: Fields): void;
  /** Changes a reply that is not streamed, in place, before the package reads it. */
  mend?(body: Fields): void;
}

/** Failures are caught here, beneath the package, which would drop the parts that it does not expect. */
export function fetchOn(line: Line): typeof fetch {
  const { watch, secrets } = line;
  return async (url, init = {}) => {
    secrets.push(...secretsIn(new Headers(init.headers)));
    let { body } = init;
    if (line.amend && typeof body === 'string') {
      const fields = JSON.parse(body);
      line.amend(fields);
      body = JSON.stringify(fields);
    }
    // A redirect would carry the key to another host.
    const options = {
      ...init,
      ...withoutTimeouts(),
      body,
      signal: watch.signal,
      redirect: 'manual' as const,
    };
    const response = await fetch(url, options).catch((error) => Promise.reject(brokenConnection(error)));
    watch.heard();
    if (!response.ok)
      throw fromResponse(response.status, response.headers, await response.text().catch(() => ''));

    if (line.mend) {
      const reply = parseReply(
        await response.text().catch((error) => Promise.reject(brokenConnection(error))),
      );
      line.mend(reply);
      return Response.json(reply, { headers: response.headers });
    }
    const listener = new TransformStream<Uint8Array, Uint8Array>({
      transform(bytes, controller) {
        watch.heard();
        controller.enqueue(bytes);
      },
    });
    return response.body ? new Response(response.body.pipeThrough(listener), response) : response;
  };
}

import { setTimeout as sleep } from 'node:timers/promises';
import { ProtocolErrorCode } from '@modelcontextprotocol/client';
import type { RunContext } from '../../agent/define/context.js';
import { unlessAborted } from '../../agent/types/abort.js';
import { ModelRetry, OutcomeUnknown, PerdureError, ToolFailed } from '../../agent/types/errors.js';
import { isObject } from '../../agent/types/json.js';
import { McpFailure } from '../failure.js';
import type { Endpoint } from '../options.js';
import {
  type Connection,
  type Fields,
  type McpRequest,
  UrlElicitationRequired,
} from '../session/connection.js';
import type { Pool } from '../session/pool.js';
import { errorText } from './results.js';
import { ServerRequestHandler } from './server-request-handler.js';

/** One server, as one run reaches it. */
export interface ServerAccess {
  pool: Pool;
  endpoint: Endpoint;
  label: string;
}

const RECONNECT_PAUSE_MS = 500;
const POLL_PAUSE_MS = 250;
const MAX_ROUNDS = 100;
/** Older servers report an unknown tool as an unknown method. */
const CALLERS_MISTAKES: unknown[] = [
  ProtocolErrorCode.InvalidParams,
  ProtocolErrorCode.MethodNotFound,
  ProtocolErrorCode.ResourceNotFound,
];

/**
 * Takes a request to its result, through whatever the server asks on the way. It is sent again only when
 * the server asks for that, or has certainly not had it. A mistake in it is thrown as `ModelRetry`.
 */
export async function sendRequest(
  line: ServerAccess,
  first: McpRequest,
  ctx: RunContext,
  once = false,
): Promise<Fields> {
  const { pool, endpoint, label } = line;
  let request = first;
  let rounds = 0;

  async function converse(connection: Connection): Promise<Fields> {
    const attendant = new ServerRequestHandler(line, ctx, (text) => connection.redact(text));
    try {
      while (rounds < MAX_ROUNDS) {
        const result = await connection.request(request, attendant).catch((error: unknown) => {
          if (error instanceof UrlElicitationRequired) return visit(error, attendant);
          throw error;
        });
        if (result?.isError) throw new ModelRetry(connection.redact(errorText(result)));
        if (result && result.resultType !== 'input_required') return result;
        rounds++;
        if (result) request = { ...first, params: { ...first.params, ...(await supply(result, attendant)) } };
      }
      throw new McpFailure(`had no result after ${MAX_ROUNDS} rounds of asking for input`, {
        retryable: false,
      });
    } finally {
      attendant.leave();
    }
  }

  async function visit(
    { visits, message }: UrlElicitationRequired,
    attendant: ServerRequestHandler,
  ): Promise<undefined> {
    if (!endpoint.elicitation) throw new ToolFailed(`${label} ${message}.`);
    for (const params of visits) {
      const { action } = await attendant.supply({ method: 'elicitation/create', params });
      if (action !== 'accept') throw new ToolFailed(`${label} needs a page visited, and nobody agreed to.`);
    }
  }

  let patientUntil: number | undefined;
  for (let tries = 1; ; tries++) {
    let connected = false;
    try {
      return await pool.use(endpoint, ctx, ({ connection }) => {
        connected = true;
        return converse(connection);
      });
    } catch (error) {
      if (!(error instanceof McpFailure)) throw error;
      const { message, retryable, code } = error;
      if (connected && CALLERS_MISTAKES.includes(code)) throw new ModelRetry(`${label} ${message}`);
      if (connected && code === ProtocolErrorCode.MissingRequiredClientCapability) {
        throw new ToolFailed(`${label} ${message}`);
      }
      const unsent = !connected || error.unsent;
      const mayResend = unsent && retryable && !pool.closed;
      if (mayResend && connected && tries === 1) continue;
      // Temporal cannot retry a `once` call, so that one waits here for a server that is restarting.
      patientUntil ??= once ? Date.now() + endpoint.listTimeout : 0;
      if (!mayResend || Date.now() >= patientUntil) {
        const untouched = unsent && rounds === 0;
        const outcome = untouched ? 'The call was not sent: ' : 'The call may have had its effect: ';
        const report = `${first.method === 'tools/call' ? outcome : ''}${label} ${message}`;
        throw once && !untouched
          ? new OutcomeUnknown(report)
          : new PerdureError('tool_failed', report, { retryable });
      }
      await unlessAborted(ctx.signal, sleep(RECONNECT_PAUSE_MS));
    }
  }
}

/** What the next round adds to the request. A server that asks for nothing is to be polled. */
async function supply(
  { inputRequests, requestState }: Fields,
  attendant: ServerRequestHandler,
): Promise<Fields> {
  const asked = Object.entries(isObject(inputRequests) ? inputRequests : {});
  if (asked.length === 0) {
    await unlessAborted(attendant.signal, sleep(POLL_PAUSE_MS));
    return { requestState };
  }
  const answers = asked.map(async ([key, request]) => [key, await attendant.supply(request)]);
  return { requestState, inputResponses: Object.fromEntries(await Promise.all(answers)) };
}

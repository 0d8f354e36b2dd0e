import { setTimeout as sleep } from 'node:timers/promises';
import { ProtocolErrorCode } from '@modelcontextprotocol/client';
import type { RunContext } from '../../agent/define/context.js';
import { unlessAborted } from '../../agent/types/abort.js';
import { ModelRetry, OutcomeUnknown, PerdureError, ToolFailed } from '../../agent/types/errors.js';
import { isObject } from '../../agent/types/json.js';
import type { Fields } from '../../agent/types/json-fields.js';
import { McpFailure } from '../failure.js';
import type { ConnectionConfig } from '../options.js';
import { type McpConnection, type McpRequest, UrlElicitationRequired } from '../session/connection.js';
import type { Pool } from '../session/pool.js';
import { useConnection } from '../session/use-connection.js';
import { errorResultText } from './results.js';
import { ServerRequestHandler } from './server-request-handler.js';

/** What a run needs to send requests to one server. */
export interface ServerAccess {
  pool: Pool;
  connectionConfig: ConnectionConfig;
  label: string;
  /** The request is one part of an agent's own code, and not the whole of a call. */
  isForUserCode?: true;
}

const RECONNECT_PAUSE_MS = 500;
const POLL_PAUSE_MS = 250;
const MAX_ROUNDS = 100;
/**
 * The codes that mean a mistake in the request. Older servers report an unknown tool as an unknown method.
 */
const INVALID_REQUEST_CODES: unknown[] = [
  ProtocolErrorCode.InvalidParams,
  ProtocolErrorCode.MethodNotFound,
  ProtocolErrorCode.ResourceNotFound,
];

/**
 * Sends a request and returns its result, after answering whatever input the server asks for on the way.
 *
 * The request is sent again in only two cases: the server asks for that, or the server has certainly not
 * received it. A mistake in the request is thrown as `ModelRetry`. With `once`, a request that the server may
 * have acted on fails with `OutcomeUnknown`.
 */
export async function sendRequest(
  access: ServerAccess,
  first: McpRequest,
  ctx: RunContext,
  once = false,
): Promise<Fields> {
  const { pool, connectionConfig, label } = access;
  let request = first;
  let rounds = 0;

  async function sendUntilResult(connection: McpConnection): Promise<Fields> {
    const handler = new ServerRequestHandler(access, ctx, (text) => connection.redact(text));
    try {
      while (rounds < MAX_ROUNDS) {
        const result = await connection.request(request, handler).catch((error: unknown) => {
          if (error instanceof UrlElicitationRequired) return elicitUrls(error, handler);
          throw error;
        });
        if (result?.isError) throw new ModelRetry(connection.redact(errorResultText(result)));
        if (result && result.resultType !== 'input_required') return result;
        rounds++;
        if (result)
          request = { ...first, params: { ...first.params, ...(await collectInput(result, handler)) } };
      }
      throw new McpFailure(`had no result after ${MAX_ROUNDS} rounds of asking for input`, {
        retryable: false,
      });
    } finally {
      handler.close();
    }
  }

  async function elicitUrls(
    { visits, message }: UrlElicitationRequired,
    handler: ServerRequestHandler,
  ): Promise<undefined> {
    if (!connectionConfig.elicitation) throw new ToolFailed(`${label} ${message}.`);
    for (const params of visits) {
      const { action } = await handler.supply({ method: 'elicitation/create', params });
      if (action !== 'accept') throw new ToolFailed(`${label} needs a page visited, and nobody agreed to.`);
    }
  }

  const isRestartable = () => !access.isForUserCode && rounds === 0;
  let reconnectUntil: number | undefined;
  for (let tries = 1; ; tries++) {
    let connected = false;
    try {
      const send = ({ connection }: { connection: McpConnection }) => {
        connected = true;
        return sendUntilResult(connection);
      };
      return await useConnection(access, ctx, send, { isRestartable });
    } catch (error) {
      if (!(error instanceof McpFailure)) throw error;
      const { message, retryable, code } = error;
      if (connected && INVALID_REQUEST_CODES.includes(code)) throw new ModelRetry(`${label} ${message}`);
      if (connected && code === ProtocolErrorCode.MissingRequiredClientCapability) {
        throw new ToolFailed(`${label} ${message}`);
      }
      const unsent = !connected || error.unsent;
      const mayResend = unsent && retryable && !pool.closed;
      if (mayResend && connected && tries === 1) continue;
      // Temporal cannot retry a `once` call, so such a call waits here for a server that is restarting.
      reconnectUntil ??= once ? Date.now() + connectionConfig.listTimeout : 0;
      if (!mayResend || Date.now() >= reconnectUntil) {
        const hadNoEffect = unsent && rounds === 0;
        const outcome = hadNoEffect ? 'The call was not sent: ' : 'The call may have had its effect: ';
        const report = `${first.method === 'tools/call' ? outcome : ''}${label} ${message}`;
        throw once && !hadNoEffect
          ? new OutcomeUnknown(report)
          : new PerdureError('tool_failed', report, { retryable });
      }
      await unlessAborted(ctx.signal, sleep(RECONNECT_PAUSE_MS));
    }
  }
}

/** Collects the input that the next round adds to the request. A server that asks for no input is polled. */
async function collectInput(
  { inputRequests, requestState }: Fields,
  handler: ServerRequestHandler,
): Promise<Fields> {
  const asked = Object.entries(isObject(inputRequests) ? inputRequests : {});
  if (asked.length === 0) {
    await unlessAborted(handler.signal, sleep(POLL_PAUSE_MS));
    return { requestState };
  }
  const answers = asked.map(async ([key, request]) => [key, await handler.supply(request)]);
  return { requestState, inputResponses: Object.fromEntries(await Promise.all(answers)) };
}

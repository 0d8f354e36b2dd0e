import type { RunContext } from '../../agent/define/context.js';
import { userTokensOf } from '../../agent/define/oauth-service.js';
import { PerdureError } from '../../agent/types/errors.js';
import { redact } from '../../agent/types/text.js';
import { McpFailure } from '../failure.js';
import type { ConnectionConfig } from '../options.js';
import { endpointSecrets } from '../secrets.js';
import type { Pool } from './pool.js';
import type { ListedConnection } from './session.js';

/**
 * Runs `work` with one of the pool's connections. If the server is used for the run's user, the user's grant and token
 * become part of the pool's key, so that no two users share a session or its list of tools. `work` then runs again with
 * another token whenever the server has refused one.
 */
export async function useConnection<T>(
  { pool, connectionConfig }: { pool: Pool; connectionConfig: ConnectionConfig },
  ctx: RunContext,
  work: (ready: ListedConnection) => Promise<T>,
  { optional, isRestartable }: { optional?: boolean; isRestartable?(): boolean },
): Promise<T> {
  const { endpoint } = connectionConfig;
  if (endpoint.kind !== 'http' || !endpoint.service)
    return pool.use(connectionConfig, ctx, work, { optional });

  const server = Object.assign(new URL(endpoint.url), { username: '', password: '', hash: '' }).href;
  const request = { service: endpoint.service, server, isOptional: optional, isRestartable };
  let thrownByWork: unknown;
  try {
    return await userTokensOf(ctx).use<T>(request, async (user) => {
      try {
        const config = { ...connectionConfig, endpoint: { ...endpoint, user } };
        return { value: await pool.use(config, ctx, work, { optional }) };
      } catch (error) {
        if (error instanceof McpFailure && error.challenge) return { challenge: error.challenge };
        thrownByWork = error;
        throw error;
      }
    });
  } catch (error) {
    if (error === thrownByWork || !(error instanceof PerdureError && error.code === 'tool_failed'))
      throw error;
    const message = `needs a user's token. ${redact(error.message, endpointSecrets(endpoint))}`;
    throw new McpFailure(message, { retryable: error.retryable, unsent: true });
  }
}

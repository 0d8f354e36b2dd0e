import { PerdureError } from '../../agent/types/errors.js';
import type { TokenRequest, UserToken, UserTokens } from '../../agent/types/oauth.js';
import type { Rejection } from '../../oauth/resolve-token.js';
import type { StepContext } from '../context/step-context.js';
import { ignoreUnhandled } from '../user-code/hooks.js';

/** A request is sent with no token, a stored one and a refreshed one. The rest is room for other workers' refreshes. */
const MAX_SENDS = 5;

/** Makes an attempt's `ctx.userTokens`. Every token that it hands out is added to the attempt's `secrets`. */
export function createUserTokens(stepContext: () => StepContext): UserTokens {
  let usedServices: Set<string> | undefined;

  /** Unless the caller knows better, a tool is taken to have acted once it has had a token for the service. */
  function withDefaults(request: TokenRequest): TokenRequest {
    usedServices ??= new Set();
    const isFirstUse = !usedServices.has(request.service.name);
    usedServices.add(request.service.name);
    return { ...request, isRestartable: request.isRestartable ?? (() => isFirstUse) };
  }

  async function obtain(request: TokenRequest, rejection?: Rejection): Promise<UserToken> {
    // The import is dynamic, so that a worker whose agents use no OAuth does not load the MCP SDK for it.
    const { obtainToken } = await import('./obtain-token.js');
    const token = await obtainToken(stepContext(), request, rejection);
    const { secrets } = stepContext();
    secrets.push(...token.secrets.filter((secret) => !secrets.includes(secret)));
    return token;
  }

  return {
    get(request, rejected) {
      const rejection: Rejection | undefined =
        rejected === undefined ? undefined : { status: 401, header: '', accessToken: rejected };
      return ignoreUnhandled(obtain(withDefaults(request), rejection));
    },
    async use(given, send) {
      const request = withDefaults(given);
      let rejection: Rejection | undefined;
      for (let sends = 0; sends < MAX_SENDS; sends++) {
        const token = await obtain(request, rejection);
        const reply = await send(token);
        if ('value' in reply) return reply.value;
        const isRepeated = rejection?.status === 401 && rejection.accessToken !== undefined;
        rejection = { ...reply.challenge, accessToken: token.accessToken, isRepeated };
      }
      const message = `${request.service.name} has refused ${MAX_SENDS} requests in a row.`;
      throw new PerdureError('tool_failed', message, { retryable: true });
    },
  };
}

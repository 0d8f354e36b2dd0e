import { type Capability, defineCapability } from '../../agent/define/capability.js';
import type { Awaitable, RunContext } from '../../agent/define/context.js';
import type { Message } from '../../agent/types/messages.js';

/**
 * Changes the messages that the model is sent at each step. The stored transcript is not changed. If your function
 * removes a call, the call's result is dropped too.
 *
 * @example
 * const recentOnly = processHistory((messages) => [...messages.slice(0, 1), ...messages.slice(1).slice(-20)]);
 */
export function processHistory<Deps = unknown, Context = unknown>(
  process: (messages: readonly Message[], ctx: RunContext<Deps, Context>) => Awaitable<readonly Message[]>,
): Capability<NoInfer<Deps>, NoInfer<Context>> {
  return defineCapability<Deps, Context>({
    name: 'processHistory',
    model: {
      before: async (request, ctx) => ({ ...request, messages: await process(request.messages, ctx) }),
    },
  });
}

import type { AgentRuntime } from '../../agent/define/agent.js';
import type { CapabilityOptions, Hooks } from '../../agent/define/capability.js';
import type { RunContext } from '../../agent/define/context.js';
import { ModelRetry, messageOf, PerdureError, StopRun, ToolFailed } from '../../agent/types/errors.js';
import { wrapUserError } from './errors.js';

type Kind = 'model' | 'tool' | 'output';

/** Ends an attempt for a reason of Perdure's own. No `onError` hook is asked about it. */
export class SuspendAttempt extends Error {}

export function hasHooks(agent: AgentRuntime, kind: Kind): boolean {
  return agent.capabilities.some((capability) => capability[kind]);
}

/** Outcomes are recorded in the order of the calls to `next`, so those take turns. */
export function oneAtATime<In, Out>(work: (input: In) => Promise<Out>): (input: In) => Promise<Out> {
  let last: Promise<unknown> = Promise.resolve();
  return (input) => {
    const turn = last.then(() => work(input));
    last = turn.catch(() => undefined);
    return turn;
  };
}

/** Wraps `work` in the agent's hooks of one kind. The first capability is the outermost. */
export function withHooks<In, Out, Ctx extends RunContext>(
  capabilities: readonly CapabilityOptions[],
  kind: Kind,
  ctx: Ctx,
  work: (input: In) => Promise<Out>,
): (input: In) => Promise<Out> {
  return capabilities.reduceRight((inner, capability) => {
    const hooks = capability[kind] as Hooks<In, Out, Ctx> | undefined;
    return hooks ? layer(`The ${kind} hook of capability "${capability.name}"`, hooks, ctx, inner) : inner;
  }, work);
}

function layer<In, Out, Ctx extends RunContext>(
  name: string,
  { before, around, after, onError }: Hooks<In, Out, Ctx>,
  ctx: Ctx,
  inner: (input: In) => Promise<Out>,
): (input: In) => Promise<Out> {
  const fromInside = new Set<unknown>();
  const next = (input: In) =>
    ignoreUnhandled(
      inner(input).catch((error) => {
        fromInside.add(error);
        throw error;
      }),
    );

  async function guarded(input: In): Promise<Out> {
    try {
      if (!around) return await next(input);
      const output = await around(input, next, ctx);
      if (output !== undefined) return output;
      throw new PerdureError('hook_failed', `${name} returned nothing from around. Return what next gives.`);
    } catch (error) {
      const instead =
        onError && !ctx.signal.aborted && !isControlFlow(error)
          ? await onError(error, input, ctx)
          : undefined;
      if (instead === undefined) throw error;
      return instead;
    }
  }

  return async (given) => {
    try {
      const input = orElse(await before?.(given, ctx), given);
      const output = await guarded(input);
      return orElse(await after?.(output, input, ctx), output);
    } catch (error) {
      if (fromInside.has(error) || isControlFlow(error) || error instanceof PerdureError) throw error;
      throw wrapUserError(error, { code: 'hook_failed', message: `${name} failed: ${messageOf(error)}` });
    }
  };
}

/** For a promise that users' code may forget to await, which must not bring the worker down. */
export function ignoreUnhandled<T>(promise: Promise<T>): Promise<T> {
  promise.catch(() => undefined);
  return promise;
}

/** Null is a value that a hook may return, so `??` will not do. */
function orElse<T>(returned: unknown, unchanged: T): T {
  return returned === undefined ? unchanged : (returned as T);
}

/** What is thrown to decide something, and not because something broke. */
function isControlFlow(error: unknown): boolean {
  if (
    error instanceof PerdureError &&
    ['store_unavailable', 'limit_exceeded', 'cancelled', 'stopped'].includes(error.code)
  )
    return true;
  return [SuspendAttempt, StopRun, ModelRetry, ToolFailed].some((type) => error instanceof type);
}

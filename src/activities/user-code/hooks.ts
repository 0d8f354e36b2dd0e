import type { AgentRuntime } from '../../agent/define/agent.js';
import type { CapabilityOptions, Hooks } from '../../agent/define/capability.js';
import type { RunContext } from '../../agent/define/context.js';
import { ModelRetry, messageOf, PerdureError, StopRun, ToolFailed } from '../../agent/types/errors.js';
import { wrapUserError } from './errors.js';

type HookKind = 'model' | 'tool' | 'output';

/** Thrown by Perdure to end an attempt that has not failed, as when a call opens a wait. No `onError` hook sees it. */
export class SuspendAttempt extends Error {}

export function hasHooks(agent: AgentRuntime, kind: HookKind): boolean {
  return agent.capabilities.some((capability) => capability[kind]);
}

/**
 * Makes calls to `work` run one after another. Results are cached by their position among a hook's calls to `next`, so
 * those calls must not overlap.
 */
export function oneAtATime<In, Out>(work: (input: In) => Promise<Out>): (input: In) => Promise<Out> {
  let last: Promise<unknown> = Promise.resolve();
  return (input) => {
    const result = last.then(() => work(input));
    last = result.catch(() => undefined);
    return result;
  };
}

/** Wraps `work` in the agent's hooks of one kind. The first capability is the outermost. */
export function withHooks<In, Out, Ctx extends RunContext>(
  capabilities: readonly CapabilityOptions[],
  kind: HookKind,
  ctx: Ctx,
  work: (input: In) => Promise<Out>,
): (input: In) => Promise<Out> {
  return capabilities.reduceRight((inner, capability) => {
    const hooks = capability[kind] as Hooks<In, Out, Ctx> | undefined;
    return hooks
      ? wrapInHooks(`The ${kind} hook of capability "${capability.name}"`, hooks, ctx, inner)
      : inner;
  }, work);
}

/** Wraps `inner` in one capability's hooks. The order is `before`, `around`, `onError` if that failed, and `after`. */
function wrapInHooks<In, Out, Ctx extends RunContext>(
  name: string,
  { before, around, after, onError }: Hooks<In, Out, Ctx>,
  ctx: Ctx,
  inner: (input: In) => Promise<Out>,
): (input: In) => Promise<Out> {
  // The errors that came from `inner`. They pass through unchanged, so that this capability is not blamed for them.
  const innerErrors = new Set<unknown>();
  const next = (input: In) =>
    ignoreUnhandled(
      inner(input).catch((error) => {
        innerErrors.add(error);
        throw error;
      }),
    );

  async function runAroundAndOnError(input: In): Promise<Out> {
    try {
      if (!around) return await next(input);
      const output = await around(input, next, ctx);
      if (output !== undefined) return output;
      throw new PerdureError('hook_failed', `${name} returned nothing from around. Return what next gives.`);
    } catch (error) {
      const recovered =
        onError && !ctx.signal.aborted && !isControlFlow(error)
          ? await onError(error, input, ctx)
          : undefined;
      if (recovered === undefined) throw error;
      return recovered;
    }
  }

  return async (given) => {
    try {
      const input = orElse(await before?.(given, ctx), given);
      const output = await runAroundAndOnError(input);
      return orElse(await after?.(output, input, ctx), output);
    } catch (error) {
      if (innerErrors.has(error) || isControlFlow(error) || error instanceof PerdureError) throw error;
      throw wrapUserError(error, { code: 'hook_failed', message: `${name} failed: ${messageOf(error)}` });
    }
  };
}

/**
 * Marks a promise as handled. Users' code may forget to await it, and an unhandled rejection would crash the worker.
 */
export function ignoreUnhandled<T>(promise: Promise<T>): Promise<T> {
  promise.catch(() => undefined);
  return promise;
}

/** Falls back only on undefined. `??` would be wrong, because a hook may return null as a value. */
function orElse<T>(returned: unknown, unchanged: T): T {
  return returned === undefined ? unchanged : (returned as T);
}

/**
 * Whether the error steers the run, or reports an outage of the store. `onError` hooks cannot intercept these errors.
 */
function isControlFlow(error: unknown): boolean {
  if (
    error instanceof PerdureError &&
    ['store_unavailable', 'limit_exceeded', 'cancelled', 'stopped'].includes(error.code)
  )
    return true;
  return [SuspendAttempt, StopRun, ModelRetry, ToolFailed].some((type) => error instanceof type);
}

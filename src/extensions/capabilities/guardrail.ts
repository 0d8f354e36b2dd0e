import {
  type Capability,
  defineCapability,
  type OrUnchanged,
  type ToolCall,
} from '../../agent/define/capability.js';
import type { RunContext } from '../../agent/define/context.js';
import { PerdureError, StopRun } from '../../agent/types/errors.js';
import type { Json } from '../../agent/types/json.js';
import { textOf } from '../../agent/types/messages.js';
import { anyValue, functionOption, optionsSchema, parseOrThrow } from '../../schema/options.js';

/** Returns the reason to stop the run, or nothing to let it go on. */
export type Guard<Subject, Deps, Context> = (
  subject: Subject,
  ctx: RunContext<Deps, Context>,
) => OrUnchanged<string>;

export interface GuardrailOptions<Deps, Context> {
  name: string;
  /** Gets the text of the prompt, before the first request. */
  input?: Guard<string, Deps, Context>;
  /** Gets each call, just before it runs. */
  tool?: Guard<ToolCall, Deps, Context>;
  /** Gets the output, before the run ends with it. */
  output?: Guard<Json, Deps, Context>;
}

const guardrailOptionsSchema = optionsSchema<GuardrailOptions<unknown, unknown>>({
  name: anyValue,
  input: functionOption,
  tool: functionOption,
  output: functionOption,
});

/**
 * Makes a capability that stops a run, with the code `stopped`, when one of its checks returns a reason.
 *
 * @example
 * const noCards = guardrail({
 *   name: 'cards',
 *   input: (prompt) => (/\d{16}/.test(prompt) ? 'The prompt holds a card number.' : undefined),
 * });
 */
export function guardrail<Deps = unknown, Context = unknown>(
  options: GuardrailOptions<Deps, Context>,
): Capability<NoInfer<Deps>, NoInfer<Context>> {
  parseOrThrow(guardrailOptionsSchema, options, 'guardrail');
  const { name, input, tool, output } = options;

  async function enforce(checkResult: unknown): Promise<void> {
    const reason = await checkResult;
    if (typeof reason === 'string') throw new StopRun(`Guardrail "${name}": ${reason}`);
    // `true` could mean either "allow" or "stop", so any result but a string or nothing is an error.
    if (reason != null)
      throw new PerdureError(
        'hook_failed',
        `Guardrail "${name}" must return a reason or nothing, but returned ${reason}.`,
      );
  }

  async function checkPrompt(ctx: RunContext<Deps, Context>): Promise<void> {
    const prompt = (await ctx.messages()).findLast((message) => message.role === 'user');
    await enforce(input?.(textOf(prompt?.parts ?? []), ctx));
  }

  return defineCapability<Deps, Context>({
    name,
    onRunStart: input && checkPrompt,
    onMessage: input && (({ parts }, ctx) => enforce(input(textOf(parts), ctx))),
    tool: tool && { before: (call, ctx) => enforce(tool(call, ctx)) },
    output: output && { after: (value, _, ctx) => enforce(output(value, ctx)) },
  });
}

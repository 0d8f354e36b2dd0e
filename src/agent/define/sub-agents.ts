import {
  anyValue,
  checkName,
  functionOption,
  isOneOf,
  mustBe,
  optionsSchema,
  parseOrThrow,
} from '../../schema/options.js';
import { toJsonSchema } from '../../schema/schema.js';
import { invalidDefinition, messageOf, RunFailure, ToolFailed } from '../types/errors.js';
import type { Prompt } from '../types/messages.js';
import type { OutputOf, Schema } from '../types/schema-types.js';
import type { Agent } from './agent.js';
import type { Awaitable, ToolContext } from './context.js';
import type { AnyAgent, OutputOfAgent, RunInput } from './run-input.js';
import { defineTool, type Tool, type ToolOptions } from './tool.js';

type SubAgentToolOptions<Input, Deps, Context> = Pick<
  ToolOptions<Input, Deps, Context, unknown>,
  'description' | 'approval' | 'approvers' | 'summary' | 'waits'
> & { name?: string };

export interface AgentToolOptions<A extends AnyAgent, Input, Deps, Context>
  extends SubAgentToolOptions<Input, Deps, Context> {
  /** The schema of the tool's arguments. The default is `{ prompt }` for an agent, and the input schema for a flow. */
  input?: Input;
  /**
   * Makes the sub-agent's input from the call's arguments. By default, the prompt is the call's `prompt` or, with
   * `input`, the arguments as JSON, and the context is the calling run's. A flow gets the arguments as its input.
   */
  start?: (
    args: OutputOf<Input, { prompt: string }>,
    ctx: ToolContext<Deps, Context>,
  ) => Awaitable<Omit<RunInput<A>, 'conversation'>>;
  /**
   * What happens when the sub-agent fails. With `fail`, the default, the calling run fails too. With `report`, its
   * model is told.
   */
  onFailure?: 'fail' | 'report';
  sequential?: boolean;
}

/** `defineTool` checks the values of these options. */
const sharedFields = {
  name: anyValue,
  description: anyValue,
  approval: anyValue,
  approvers: anyValue,
  summary: anyValue,
  waits: anyValue,
};
const handOffOptionsSchema = optionsSchema<SubAgentToolOptions<unknown, unknown, unknown>>(sharedFields);
const agentToolOptionsSchema = optionsSchema<AgentToolOptions<AnyAgent, unknown, unknown, unknown>>({
  ...sharedFields,
  input: anyValue,
  start: functionOption,
  onFailure: mustBe('"fail" or "report"', isOneOf('fail', 'report')),
  sequential: anyValue,
});

/** @internal */
export const PROMPT_INPUT = {
  type: 'object',
  properties: {
    prompt: { type: 'string', pattern: '\\S', description: 'The whole task. The agent sees nothing else.' },
  },
  required: ['prompt'],
  additionalProperties: false,
};

/**
 * Turns an agent or a flow into a tool for another agent. Each call is a separate run, in a child workflow. Pass a name
 * instead of the agent when agents call each other, or when an agent calls itself.
 *
 * @example
 * const editor = defineAgent({ name: 'editor', tools: [agentTool(researcher, { description: 'Finds facts.' })] });
 */
export function agentTool<
  A extends AnyAgent,
  Input extends Schema | undefined = undefined,
  Deps = unknown,
  Context = unknown,
>(
  agent: A | string,
  options: AgentToolOptions<A, Input, Deps, Context> = {},
): Tool<NoInfer<Deps>, NoInfer<Context>, unknown, OutputOfAgent<A>> {
  const target = nameOf('agentTool', agent);
  const owner = `The tool for agent "${target}"`;
  parseOrThrow(agentToolOptionsSchema, options, owner);
  const {
    name = target,
    input,
    start,
    onFailure = 'fail',
    ...rest
  } = options as AgentToolOptions<AnyAgent, Schema, unknown, unknown>;

  const flow = typeof agent !== 'string' && agent.runtime.flow && !start ? agent : undefined;
  const defaultInput = (args: unknown) => {
    if (flow) return input || flow.runtime.contextSchema ? { context: args } : {};
    return { prompt: input ? JSON.stringify(args) : (args as { prompt: Prompt }).prompt };
  };
  const tool = defineTool({
    ...rest,
    name,
    input: input ?? (flow ? inputOfFlow(owner, flow) : PROMPT_INPUT),
    // Every attempt at a call attaches to the same child run, so a retry is safe and needs no `outcome` wait.
    once: false,
    async execute(args, ctx) {
      try {
        return (await ctx.control.delegate(target, () => start?.(args, ctx) ?? defaultInput(args))).output;
      } catch (error) {
        const reportable = onFailure === 'report' && error instanceof RunFailure && error.code !== 'aborted';
        throw reportable && !error.retryable ? new ToolFailed(messageOf(error)) : error;
      }
    },
  });
  return withSubAgent(agent, tool) as Tool<Deps, Context, unknown, OutputOfAgent<A>>;
}

/** Converts the flow's input schema to JSON Schema, so that the value is transformed only once, by the flow. */
function inputOfFlow(owner: string, { runtime: { contextSchema } }: Agent): Schema | undefined {
  const schema = contextSchema && toJsonSchema(contextSchema, `${owner}: the flow's input`);
  if (schema && schema.type !== 'object')
    invalidDefinition(
      `${owner} needs "input" and "start", because a model gives an object, and the flow takes none.`,
    );
  return schema;
}

/**
 * Makes a tool with which the model passes the run to another agent. That agent continues with the same transcript and
 * context.
 *
 * @example
 * const triage = defineAgent({ name: 'triage', tools: [handOff(billing, { description: 'For invoices.' })] });
 */
export function handOff<Deps = unknown, Context = unknown>(
  agent: AnyAgent | string,
  options: SubAgentToolOptions<undefined, Deps, Context> = {},
): Tool<NoInfer<Deps>, NoInfer<Context>> {
  const target = nameOf('handOff', agent);
  parseOrThrow(handOffOptionsSchema, options, `The hand-off to "${target}"`);
  const {
    name = `hand_off_to_${target}`.slice(0, 64),
    description = `Passes the conversation to the agent ${target}.`,
  } = options;
  const tool = defineTool({
    ...(options as SubAgentToolOptions<undefined, unknown, unknown>),
    name,
    description,
    once: false,
    local: true,
    sequential: true,
    async execute(_, ctx) {
      await ctx.control.handOff(target);
      return `The conversation has passed to ${target}, who answers from here on.`;
    },
  });
  return withSubAgent(agent, { ...tool, runtime: { ...tool.runtime, internal: true } });
}

function nameOf(caller: string, agent: Agent | string): string {
  if (typeof agent !== 'string' && agent?.kind !== 'agent')
    invalidDefinition(`${caller} needs an agent, or the name of one.`);
  const name = typeof agent === 'string' ? agent : agent.name;
  checkName('Agent', name);
  return name;
}

export function withSubAgent(agent: Agent | string, tool: Tool): Tool {
  return typeof agent === 'string' ? tool : { ...tool, runtime: { ...tool.runtime, agent } };
}

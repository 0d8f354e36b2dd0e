import { type Instructions, listOf, type OneOrMany } from '../../agent/define/agent.js';
import { type ApproversOption, toApproversFunction } from '../../agent/define/approvers.js';
import type { Awaitable, RunContext } from '../../agent/define/context.js';
import { listSources } from '../../agent/define/list-tools.js';
import { outlineOf } from '../../agent/define/outline.js';
import type { Tool, ToolRuntime, ToolSource, Toolset } from '../../agent/define/tool.js';
import { checkDistinct, checkSources, combineApproval, type ToolOutline } from '../../agent/define/tool.js';
import { toolName } from '../../agent/define/tool-names.js';
import type { ApproverRule } from '../../agent/types/approvers.js';
import { invalidDefinition } from '../../agent/types/errors.js';
import type { JsonObject } from '../../agent/types/json.js';
import type { ToolSpec } from '../../agent/types/model.js';
import { mergePolicies, type Policy } from '../../agent/types/policies.js';
import {
  anyValue,
  approvalOption,
  checkName,
  functionOption,
  isNonEmptyString,
  mustBe,
  optionsSchema,
  parseOrThrow,
  rule,
  stringOption,
} from '../../schema/options.js';

export interface ToolsetOptions<Deps, Context> {
  /** Names the toolset in errors. */
  name: string;
  /** Tools and other toolsets, or a function that makes them at each step. */
  tools:
    | readonly ToolSource<Deps, Context>[]
    | ((ctx: RunContext<Deps, Context>) => Awaitable<readonly ToolSource<Deps, Context>[]>);
  /** Instructions that are added to the agent's whenever the toolset has at least one tool. */
  instructions?: OneOrMany<Instructions<Deps, Context>>;
  /** Keeps only the tools for which the function returns true. */
  filter?: (tool: ToolSpec, ctx: RunContext<Deps, Context>) => Awaitable<boolean>;
  /**
   * Changes how a tool is described to the model at this step. Arguments are still checked against the tool's own
   * schema.
   */
  prepare?: (
    tool: ToolSpec,
    ctx: RunContext<Deps, Context>,
  ) => Awaitable<Partial<Omit<ToolSpec, 'name' | 'output'>> | undefined>;
  /**
   * An approval rule that is added to each tool's own rule. It can require an approval, but never waive one. The default
   * is true if the toolset has `approvers`.
   */
  approval?:
    | boolean
    | ((call: { tool: string; args: JsonObject }, ctx: RunContext<Deps, Context>) => Awaitable<boolean>);
  /** Who may approve the tools' calls. A tool's own approvers are needed too. */
  approvers?: ApproversOption<{ tool: string; args: JsonObject }, Deps, Context>;
  /** New names, by old name. */
  rename?: Record<string, string>;
  /** The model sees `prefix_name`. */
  prefix?: string;
  /** The default policy for tools that do not set their own. */
  policy?: Policy;
  /** The default task queue for tools that do not set their own. */
  taskQueue?: string;
}

const toolsetOptionsSchema = optionsSchema<ToolsetOptions<unknown, unknown>>({
  name: rule(isNonEmptyString, 'A toolset needs a name.'),
  tools: anyValue,
  instructions: mustBe('a string or a function', (given) =>
    listOf(given).every((text) => ['undefined', 'string', 'function'].includes(typeof text)),
  ),
  filter: functionOption,
  prepare: functionOption,
  approval: approvalOption,
  approvers: anyValue,
  rename: anyValue,
  prefix: mustBe('1 to 32 letters, digits, "_" or "-"', (prefix) => /^[\w-]{1,32}$/.test(String(prefix))),
  policy: anyValue,
  taskQueue: stringOption,
});

/**
 * Combines tools and toolsets, and changes them as a group. `filter`, `prepare`, `approval` and `approvers` see
 * the names that the tools had before `rename` and `prefix`.
 *
 * @example
 * const admin = defineToolset({ name: 'admin', tools: [refund, closeAccount], prefix: 'admin', approval: true });
 */
export function defineToolset<Deps = unknown, Context = unknown>(
  given: ToolsetOptions<Deps, Context>,
): Toolset<NoInfer<Deps>, NoInfer<Context>> {
  const options = given as ToolsetOptions<unknown, unknown>;
  const owner = `Toolset "${options?.name}"`;
  checkToolset(owner, options);
  const approvers =
    options.approvers === undefined
      ? undefined
      : toApproversFunction(`${owner}: approvers`, options.approvers);

  return {
    kind: 'toolset',
    name: options.name,
    outline: outline(options),
    async list(ctx, scope) {
      const sources = typeof options.tools === 'function' ? await options.tools(ctx) : options.tools;
      checkSources(owner, sources);
      const inner = await listSources(`toolset "${options.name}"`, sources, ctx, scope);
      if ((options.filter ?? options.rename ?? options.prefix) && inner.tools.some(({ hidden }) => hidden)) {
        invalidDefinition(
          `${owner} filters or renames tools that are behind a search. Put toolSearch around it, and not inside.`,
        );
      }
      const adapted = await Promise.all(
        inner.tools.map((tool) => adapt(withApprovers(tool, approvers), options, ctx)),
      );
      const tools = adapted.filter((tool) => tool !== undefined);
      checkDistinct(tools);
      if (tools.length === 0) return { tools, instructions: [] };
      const own = await Promise.all(
        listOf(options.instructions).map((text) => (typeof text === 'function' ? text(ctx) : text)),
      );
      return { tools, instructions: [...own.filter((text) => text !== undefined), ...inner.instructions] };
    },
  };
}

function outline(options: ToolsetOptions<unknown, unknown>): ToolOutline[] {
  const { name, tools, approval = options.approvers !== undefined } = options;
  const inner: ToolOutline[] = typeof tools === 'function' ? [{ name, unlisted: true }] : outlineOf(tools);
  return inner.map((tool) => ({
    ...tool,
    name: tool.unlisted ? tool.name : shownName(tool.name, options),
    approvalMode: combineApproval(approval, tool.approvalMode),
    parameters: options.prepare ? undefined : tool.parameters,
    ...(options.approvers && { hasApprovers: true }),
  }));
}

function shownName(name: string, { rename = {}, prefix }: ToolsetOptions<unknown, unknown>): string {
  const renamed = (Object.hasOwn(rename, name) && rename[name]) || name;
  return prefix === undefined ? renamed : toolName(prefix, renamed);
}

async function adapt(
  tool: Tool,
  options: ToolsetOptions<unknown, unknown>,
  ctx: RunContext,
): Promise<Tool | undefined> {
  const { filter, prepare, approval = options.approvers !== undefined, policy, taskQueue } = options;
  const { runtime } = tool;
  // The spec is shared by all runs, so the user's functions get a copy that they may change.
  const copy = filter || prepare ? structuredClone(runtime.spec) : runtime.spec;
  if (filter && !(await filter(copy, ctx))) return undefined;
  const { description, parameters, strict } = { ...copy, ...(await prepare?.(copy, ctx)) };
  const name = shownName(tool.name, options);

  const changes = {
    spec: { name, description, parameters, strict },
    policy: { ...policy, ...runtime.policy },
    taskQueue: runtime.taskQueue ?? taskQueue,
  };
  const gated = withApproval(tool, approval);
  return { ...gated, name, runtime: { ...gated.runtime, ...changes } };
}

/** Adds an approval rule to a tool. The tool's own rule still applies. */
export function withApproval(tool: Tool, approval: ToolsetOptions<unknown, unknown>['approval']): Tool {
  if (!approval) return tool;
  const { runtime } = tool;
  const gate: Partial<ToolRuntime> = {
    once: runtime.onceIsChosen ? runtime.once : true,
    approvalMode: combineApproval(approval, runtime.approvalMode),
    needsApproval: async (args, ctx) =>
      approval === true ||
      (await runtime.needsApproval(args, ctx)) !== false ||
      approval({ tool: tool.name, args: args as JsonObject }, ctx),
  };
  return { ...tool, runtime: { ...runtime, ...gate } };
}

/** Adds rules for approvers to a tool. The rules that it has still apply. */
export function withApprovers(
  tool: Tool,
  added: ((call: { tool: string; args: JsonObject }, ctx: RunContext) => Promise<ApproverRule[]>) | undefined,
): Tool {
  if (!added) return tool;
  const { runtime } = tool;
  const approvers: ToolRuntime['approvers'] = async (args, ctx, own) => [
    ...((await runtime.approvers?.(args, ctx, own)) ?? own ?? []),
    ...(await added({ tool: tool.name, args: args as JsonObject }, ctx)),
  ];
  return { ...tool, runtime: { ...runtime, approvers } };
}

function checkToolset(owner: string, options: ToolsetOptions<unknown, unknown>): void {
  parseOrThrow(toolsetOptionsSchema, options, owner);
  if (typeof options.tools !== 'function') checkSources(owner, options.tools);
  for (const name of Object.values(options.rename ?? {})) checkName('Tool', name);
  mergePolicies(owner, options.policy);
}

import type { Awaitable, ToolContext } from '../../agent/define/context.js';
import type { Tool } from '../../agent/define/tool.js';
import { checkDistinct } from '../../agent/define/tool.js';
import { invalidDefinition, ToolFailed } from '../../agent/types/errors.js';
import { isObject } from '../../agent/types/json.js';
import { functionOption, optionsSchema, parseOrThrow, rule } from '../../schema/options.js';
import { suggestion } from '../../schema/suggest.js';

type Registry<Deps, Context> = Record<string, Record<string, Tool<Deps, Context>>>;

type ActionsOf<Actions> = {
  [Service in keyof Actions & string]: {
    [Action in keyof Actions[Service] & string]: {
      action: `${Service}.${Action}`;
      args: Actions[Service][Action] extends Tool<never, never, infer Args> ? Args : unknown;
    };
  }[keyof Actions[Service] & string];
}[keyof Actions & string];

export interface ServicesOptions<Actions, Deps, Context> {
  /** Tools, by service and by action, as in `{ orders: { get, refund } }`. */
  actions: Actions & Registry<Deps, Context>;
  /**
   * Called just before each attempt at an action, with the final arguments. Only `true` permits the call. A string
   * denies the call, and the model is told that string as the reason.
   */
  authorize?(call: NoInfer<ActionsOf<Actions>>, ctx: ToolContext<Deps, Context>): Awaitable<boolean | string>;
}

const servicesOptionsSchema = optionsSchema<ServicesOptions<unknown, unknown, unknown>>({
  actions: rule(isObject, 'defineServices needs actions, as in { orders: { get, refund } }.'),
  authorize: functionOption,
});

/** A registry of actions, from which each agent is given some by name. */
export interface Services<in Deps = unknown, in Context = unknown, Name extends string = string> {
  readonly kind: 'services';
  /** The names of all actions, each in the form `service.action`. */
  readonly names: readonly string[];
  /**
   * Returns the tools for these actions. Each tool is named `service_action`. `service.*` means all actions of a
   * service.
   */
  allow(...names: Name[]): Tool<Deps, Context>[];
}

const PART = /^[\w-]{1,31}$/;

/**
 * Defines a registry of typed actions, with one authorization check for every call to any of them.
 *
 * @example
 * const services = defineServices({
 *   actions: { orders: { get, refund } },
 *   authorize: (call, ctx) => call.action !== 'orders.refund' || ctx.agent === 'billing',
 * });
 * const support = defineAgent({ name: 'support', tools: services.allow('orders.get') });
 */
export function defineServices<Actions, Deps = unknown, Context = unknown>(
  options: ServicesOptions<Actions, Deps, Context>,
): Services<Deps, Context, ActionsOf<Actions>['action'] | `${keyof Actions & string}.*`> {
  parseOrThrow(servicesOptionsSchema, options, 'defineServices');

  const tools = new Map<string, Tool>();
  for (const [service, actions] of Object.entries(options.actions as Registry<unknown, unknown>)) {
    if (!isObject(actions) || typeof actions.kind === 'string')
      invalidDefinition(`Service "${service}" must be an object of tools, as in { get, refund }.`);
    for (const [action, tool] of Object.entries(actions)) {
      const name = `${service}.${action}`;
      if (!PART.test(service) || !PART.test(action))
        invalidDefinition(`Action "${name}": each part must be 1 to 31 letters, digits, "_" or "-".`);
      if (tool?.kind !== 'tool') invalidDefinition(`Action "${name}" was not made by defineTool.`);
      tools.set(name, withAuthorization(name, tool, options.authorize as Authorize | undefined));
    }
  }
  checkDistinct([...tools.values()]);

  const names = [...tools.keys()];
  return {
    kind: 'services',
    names,
    allow: (...patterns) =>
      [...new Set(patterns.flatMap((pattern) => actionsFor(pattern, names)))].flatMap(
        (name) => tools.get(name) ?? [],
      ),
  };
}

export function actionsFor(pattern: string, names: readonly string[]): string[] {
  const wildcardOf = (name: string) => name.replace(/\..*/, '.*');
  const found = names.filter((name) => name === pattern || wildcardOf(name) === pattern);
  if (found.length) return found;
  const choices = [...names, ...new Set(names.map(wildcardOf))];
  return invalidDefinition(`There is no action "${pattern}". ${suggestion(String(pattern), choices)}`);
}

type Authorize = (call: { action: string; args: unknown }, ctx: ToolContext) => unknown;

/** The check is inside the tool, so that no hook, approver or fork can come between it and the action. */
function withAuthorization(action: string, tool: Tool, authorize: Authorize = () => true): Tool {
  const name = action.replace('.', '_');
  const { runtime } = tool;
  async function execute(args: unknown, ctx: ToolContext): Promise<unknown> {
    const answer = await authorize({ action, args }, ctx);
    if (answer === true) return runtime.execute(args, ctx);
    throw new ToolFailed(
      `${action} is not allowed${answer && typeof answer === 'string' ? `: ${answer}` : '.'}`,
    );
  }
  return {
    ...tool,
    name,
    origin: `action "${action}"`,
    runtime: { ...runtime, spec: { ...runtime.spec, name }, execute },
  };
}

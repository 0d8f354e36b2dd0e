import type { AgentOptions, OneOrMany } from '../../agent/define/agent.js';
import type { Capability } from '../../agent/define/capability.js';
import type { Awaitable } from '../../agent/define/context.js';
import { limitsSchema } from '../../agent/define/schemas.js';
import type { ToolSource } from '../../agent/define/tool.js';
import { checkDistinct, checkSources } from '../../agent/define/tool.js';
import type { Limits } from '../../agent/loop/limits.js';
import { invalidDefinition } from '../../agent/types/errors.js';
import { isObject } from '../../agent/types/json.js';
import type { ModelRef } from '../../agent/types/model.js';
import type { OutputOf, Schema } from '../../agent/types/schema-types.js';
import { anyValue, functionOption, mustBe, optionsSchema, parseOrThrow, rule } from '../../schema/options.js';
import type { NetworkRule, SandboxOptions } from '../sandbox/options.js';
import type { SkillSource } from '../skills/skill.js';
import type { Services } from '../toolsets/services.js';

/** A profile's request to use something that the rails offer. */
export interface Claim {
  /** The profile's `name`, which its author has chosen. */
  profile: string;
  /** The absolute path of the profile's file. */
  file: string;
  kind: 'model' | 'tool' | 'action' | 'skills' | 'sandbox' | 'network';
  name: string;
}

export interface RailsOptions<ContextSchema, Deps, Context = OutputOf<ContextSchema, unknown>> {
  /** The models that a profile may name as its `model`. Without this option, a profile may give any model id. */
  models?: Record<string, OneOrMany<ModelRef>>;
  /** Tools, toolsets and MCP servers, which profiles ask for by their names. */
  tools?: readonly ToolSource<NoInfer<Deps>, Context>[];
  services?: Services<NoInfer<Deps>, Context, never>;
  /** Skills that profiles ask for by these names. */
  skills?: Record<string, OneOrMany<SkillSource>>;
  /**
   * The sandbox for profiles' shells. Without it, no profile can have a shell. Profiles ask for the rules in `network`
   * by name.
   */
  sandbox?: Omit<SandboxOptions<NoInfer<Deps>, Context>, 'network'> & {
    network?: Record<string, OneOrMany<NetworkRule<NoInfer<Deps>, Context>>>;
  };
  /** Limits that apply to every profile. A profile can lower them, but cannot raise them. */
  limits?: Limits;
  /** Capabilities that every profile gets. */
  capabilities?: readonly Capability<NoInfer<Deps>, Context>[];
  /** The schema of the context for every profile's runs. Without it, each profile may describe its own context. */
  context?: ContextSchema;
  deps?: (context: Context) => Awaitable<Deps>;
  policies?: AgentOptions<undefined, undefined, unknown>['policies'];
  /** Called for each thing that a profile names, when the profile is loaded. Only `true` permits its use. */
  permits?: (claim: Claim) => boolean;
}

/** Everything that profiles may use, as `defineRails` makes it. */
export interface Rails {
  readonly kind: 'rails';
  /** @internal */
  readonly options: RailsOptions<Schema | undefined, unknown, unknown>;
}

const objectOption = mustBe('an object', isObject);
const railsOptionsSchema = optionsSchema<RailsOptions<unknown, unknown>>({
  models: objectOption,
  tools: anyValue,
  services: rule(
    (services) => !services || Object(services).kind === 'services',
    'The rails: services was not made by defineServices.',
  ).optional(),
  skills: objectOption,
  sandbox: objectOption,
  limits: anyValue,
  capabilities: anyValue,
  context: anyValue,
  deps: functionOption,
  policies: anyValue,
  permits: functionOption,
});

/**
 * Defines what profiles may use. A profile on rails can refer to these things by name, and cannot add a program, host
 * or credential of its own.
 *
 * @example
 * export default defineRails({ models: { default: 'openai:gpt-6.1-sol' }, tools: [lookUp], limits: { costUsd: 2 } });
 */
export function defineRails<ContextSchema extends Schema | undefined = undefined, Deps = undefined>(
  given: RailsOptions<ContextSchema, Deps>,
): Rails {
  parseOrThrow(railsOptionsSchema, given, 'defineRails');
  const options = given as Rails['options'];
  const { tools = [], limits = {} } = options;
  checkSources('The rails', tools);
  checkDistinct(tools.map(({ name, kind }) => ({ name, origin: `a ${kind} of the rails` })));
  if (!(options.capabilities ?? []).every((each) => each?.kind === 'capability'))
    invalidDefinition('The rails: each of capabilities must be made by defineCapability.');
  parseOrThrow(limitsSchema, limits, 'The rails: limits', 'invalid_definition');
  return { kind: 'rails', options };
}

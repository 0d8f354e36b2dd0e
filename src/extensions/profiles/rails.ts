import type { AgentOptions, OneOrMany } from '../../agent/define/agent.js';
import type { Capability } from '../../agent/define/capability.js';
import type { Awaitable } from '../../agent/define/context.js';
import { checkDistinct, checkSources } from '../../agent/define/list-tools.js';
import { anyValue, functionOption, mustBe, optionsSchema, rule } from '../../agent/define/options.js';
import { limitsSchema, parseOrThrow } from '../../agent/define/schemas.js';
import type { ToolSource } from '../../agent/define/tool.js';
import type { Limits } from '../../agent/loop/limits.js';
import { invalidDefinition } from '../../agent/types/errors.js';
import { isObject } from '../../agent/types/json.js';
import type { ModelRef } from '../../agent/types/model.js';
import type { OutputOf, Schema } from '../../agent/types/schema-types.js';
import type { NetworkRule, SandboxOptions } from '../sandbox/options.js';
import type { SkillSource } from '../skills/skill.js';
import type { Services } from '../toolsets/services.js';

/** Something of the rails' that a profile names. */
export interface Claim {
  /** The profile's `name`, which its author has chosen. */
  profile: string;
  /** The absolute path of its file. */
  file: string;
  kind: 'model' | 'tool' | 'action' | 'skills' | 'sandbox' | 'network';
  name: string;
}

export interface RailsOptions<ContextSchema, Deps, Context = OutputOf<ContextSchema, unknown>> {
  /** The names that a profile may give as its `model`. Left out, it may give any id. */
  models?: Record<string, OneOrMany<ModelRef>>;
  /** Tools, toolsets and MCP servers, which profiles ask for by their names. */
  tools?: readonly ToolSource<NoInfer<Deps>, Context>[];
  services?: Services<NoInfer<Deps>, Context, never>;
  /** Skills that profiles ask for by these names. */
  skills?: Record<string, OneOrMany<SkillSource>>;
  /** Left out, no profile has a shell. Profiles ask for the rules of `network` by these names. */
  sandbox?: Omit<SandboxOptions<NoInfer<Deps>, Context>, 'network'> & {
    network?: Record<string, OneOrMany<NetworkRule<NoInfer<Deps>, Context>>>;
  };
  /** Every profile has these, and none may raise one. */
  limits?: Limits;
  /** Every profile has these. */
  capabilities?: readonly Capability<NoInfer<Deps>, Context>[];
  /** The context of every profile's runs. Left out, each may describe its own. */
  context?: ContextSchema;
  deps?: (context: Context) => Awaitable<Deps>;
  policies?: AgentOptions<undefined, undefined, unknown>['policies'];
  /** Asked about each thing that a profile names, when it is loaded. Only `true` permits. */
  permits?: (claim: Claim) => boolean;
}

/** All that profiles may use. */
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
 * Defines what profiles may use. A profile on rails can name these things, and brings no program, host or
 * credential of its own.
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

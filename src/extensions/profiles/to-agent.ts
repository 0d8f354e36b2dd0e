import { type Agent, type AgentOptions, defineAgent, listOf } from '../../agent/define/agent.js';
import type { Limits } from '../../agent/loop/limits.js';
import type { JsonSchema } from '../../agent/types/json.js';
import type { ModelRef } from '../../agent/types/model.js';
import { type Duration, millisIn } from '../../agent/types/policies.js';
import type { Schema } from '../../agent/types/schema-types.js';
import { PROVIDERS } from '../../models/providers/registry.js';
import { defineModel } from '../../models/resolve.js';
import { closestName } from '../../schema/suggest.js';
import { instructionsOf } from './instructions.js';
import type { ProfileLoader } from './profile-loader.js';
import { profileTools } from './tools.js';

const DURATIONS = ['elapsed', 'expiresAfter', 'remindEvery', 'timeout', 'keepFor'];

export async function toAgent(loader: ProfileLoader): Promise<Agent> {
  const { profile, rails } = loader;
  const { name, description, output, settings, waits } = profile;
  if (rails?.context && profile.context)
    loader.fail(['context'], 'The rails set the context of every profile.');
  // Provider options are merged into the request, so they could name another model or add the provider's own tools.
  if (settings?.providerOptions)
    loader.forbidOnRails(['settings', 'providerOptions'], 'Ask for it in the rails.');
  for (const key of ['context', 'output'] as const) if (profile[key]) loader.checkSchema([key], profile[key]);

  if (waits?.onExpiry && waits.onExpiry !== 'deny' && waits.onExpiry !== 'abort')
    loader.forbidOnRails(
      ['waits', 'onExpiry'],
      'It would answer in place of a person, so it must be deny or abort.',
    );
  checkUnits(loader);

  const context = rails?.context ?? profile.context;
  const options: AgentOptions<Schema | undefined, JsonSchema | undefined, unknown, unknown> = {
    name,
    description,
    context,
    output,
    settings,
    waits,
    deps: rails?.deps,
    policies: rails?.policies,
    // The capabilities' tools are moved into the profile's own list, so that approval points apply to them.
    capabilities: rails?.capabilities?.map((each) => ({ ...each, options: { ...each.options, tools: [] } })),
    model: await modelsOf(loader),
    instructions: await instructionsOf(loader, context),
    limits: limitsOf(loader),
    tools: await profileTools(loader),
  };
  return loader.withLocation([], () => defineAgent({ ...options, deps: options.deps }));
}

/**
 * Requires a unit on durations. A bare number means milliseconds in code, which a profile's author is unlikely to
 * intend.
 */
function checkUnits(loader: ProfileLoader): void {
  const { limits, waits, sandbox } = loader.profile;
  for (const [section, values] of Object.entries({ limits, waits, sandbox })) {
    for (const [key, value] of Object.entries(values ?? {})) {
      if (DURATIONS.includes(key) && typeof value === 'number')
        loader.fail([section, key], `It needs a unit, as in ${value}s or ${value}m.`);
    }
  }
}

async function modelsOf(loader: ProfileLoader): Promise<ModelRef[]> {
  const { model = 'default' } = loader.profile;
  const offered = loader.rails?.models;
  const models: ModelRef[] = [];
  for (const [index, name] of [model].flat().entries()) {
    const path = Array.isArray(model) ? ['model', index] : ['model'];
    if (loader.rails)
      models.push(
        ...listOf(loader.takeFromRails(path, 'model', name, Object.entries(offered ?? { [name]: name }))),
      );
    else models.push(name);
    // A name with no colon is an alias, which only a worker can resolve.
    if (offered || !name.includes(':')) continue;
    const [prefix = ''] = name.split(':');
    await loader.withLocation(path, () => {
      try {
        defineModel(name);
      } catch (error) {
        const near = PROVIDERS.has(prefix) ? undefined : closestName(prefix, PROVIDERS.keys());
        if (near) loader.fail(path, `There is no provider "${prefix}". Did you mean "${near}"?`);
        throw error;
      }
    });
  }
  return models;
}

function limitsOf(loader: ProfileLoader): Limits {
  const [own = {}, set] = [loader.profile.limits, loader.rails?.limits];
  // A budget wait can raise any limit, so a profile may use one only if the rails allow it.
  const ceilings: Limits = set ? { onExceeded: 'fail', ...set } : {};
  const amount = (limit: unknown) =>
    limit === null ? Infinity : typeof limit === 'string' ? millisIn(limit as Duration) : Number(limit);
  for (const [name, ceiling] of Object.entries(ceilings)) {
    const limit = own[name as keyof Limits];
    if (limit === undefined || ceiling === undefined) continue;
    const exceeds =
      name === 'onExceeded' ? limit === 'wait' && ceiling === 'fail' : amount(limit) > amount(ceiling);
    if (exceeds)
      loader.fail(
        ['limits', name],
        `The rails allow ${name === 'onExceeded' ? 'only' : 'at most'} ${ceiling}.`,
      );
  }
  return { ...set, ...own };
}

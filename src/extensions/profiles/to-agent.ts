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
import type { Reading } from './reading.js';
import { toolsOf } from './tools.js';

const DURATIONS = ['elapsed', 'expiresAfter', 'remindEvery', 'timeout', 'keepFor'];

export async function toAgent(reading: Reading): Promise<Agent> {
  const { profile, rails } = reading;
  const { name, description, output, settings, waits } = profile;
  if (rails?.context && profile.context)
    reading.refuse(['context'], 'The rails set the context of every profile.');
  // They are laid over the request, and so could name another model or add the provider's own tools.
  if (settings?.providerOptions)
    reading.needsTrust(['settings', 'providerOptions'], 'Ask for it in the rails.');
  for (const key of ['context', 'output'] as const)
    if (profile[key]) reading.checkSchema([key], profile[key]);

  if (waits?.onExpiry && waits.onExpiry !== 'deny' && waits.onExpiry !== 'abort')
    reading.needsTrust(
      ['waits', 'onExpiry'],
      'It would answer in place of a person, so it must be deny or abort.',
    );
  checkUnits(reading);

  const context = rails?.context ?? profile.context;
  const options: AgentOptions<Schema | undefined, JsonSchema | undefined, unknown, unknown> = {
    ...{ name, description, context, output, settings, waits },
    ...{ deps: rails?.deps, policies: rails?.policies },
    // Their tools are among the profile's, where its approval points reach them.
    capabilities: rails?.capabilities?.map((each) => ({ ...each, options: { ...each.options, tools: [] } })),
    model: await modelsOf(reading),
    instructions: await instructionsOf(reading, context),
    limits: limitsOf(reading),
    tools: await toolsOf(reading),
  };
  return reading.at([], () => defineAgent({ ...options, deps: options.deps }));
}

/** In code a bare number is milliseconds, which nobody means in a file. */
function checkUnits(reading: Reading): void {
  const { limits, waits, sandbox } = reading.profile;
  for (const [section, values] of Object.entries({ limits, waits, sandbox })) {
    for (const [key, value] of Object.entries(values ?? {})) {
      if (DURATIONS.includes(key) && typeof value === 'number')
        reading.refuse([section, key], `It needs a unit, as in ${value}s or ${value}m.`);
    }
  }
}

async function modelsOf(reading: Reading): Promise<ModelRef[]> {
  const { model = 'default' } = reading.profile;
  const offered = reading.rails?.models;
  const models: ModelRef[] = [];
  for (const [index, name] of [model].flat().entries()) {
    const path = Array.isArray(model) ? ['model', index] : ['model'];
    if (reading.rails)
      models.push(...listOf(reading.claim(path, 'model', name, Object.entries(offered ?? { [name]: name }))));
    else models.push(name);
    // A name with no colon is an alias, which only a worker can resolve.
    if (offered || !name.includes(':')) continue;
    const [prefix = ''] = name.split(':');
    await reading.at(path, () => {
      try {
        defineModel(name);
      } catch (error) {
        const near = PROVIDERS.has(prefix) ? undefined : closestName(prefix, PROVIDERS.keys());
        if (near) reading.refuse(path, `There is no provider "${prefix}". Did you mean "${near}"?`);
        throw error;
      }
    });
  }
  return models;
}

function limitsOf(reading: Reading): Limits {
  const [own = {}, set] = [reading.profile.limits, reading.rails?.limits];
  // A wait for more budget can lift any limit, so it is for the rails to allow.
  const ceilings: Limits = set ? { onExceeded: 'fail', ...set } : {};
  const amount = (limit: unknown) =>
    limit === null ? Infinity : typeof limit === 'string' ? millisIn(limit as Duration) : Number(limit);
  for (const [name, ceiling] of Object.entries(ceilings)) {
    const limit = own[name as keyof Limits];
    if (limit === undefined || ceiling === undefined) continue;
    const exceeds =
      name === 'onExceeded' ? limit === 'wait' && ceiling === 'fail' : amount(limit) > amount(ceiling);
    if (exceeds)
      reading.refuse(
        ['limits', name],
        `The rails allow ${name === 'onExceeded' ? 'only' : 'at most'} ${ceiling}.`,
      );
  }
  return { ...set, ...own };
}

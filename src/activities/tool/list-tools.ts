import type { RunContext } from '../../agent/define/context.js';
import { listSources } from '../../agent/define/list-tools.js';
import { type OfferedTool, toOfferedTool } from '../../agent/define/offered-tools.js';
import type { Tool, ToolListing, ToolRuntime, ToolsetScope } from '../../agent/define/tool.js';
import { checkDistinct } from '../../agent/define/tool.js';
import type { StepContext } from '../context/step-context.js';
import type { Suspension } from '../context/suspension.js';
import { createUserTokens } from '../oauth/attempt-tokens.js';
import { callUserCode } from '../user-code/errors.js';
import { throwIfSuspended } from '../waits/attempt-suspension.js';

/** Lists the agent's tools at this step, in the agent's order, followed by the tools that the run's caller offers. */
export async function gatherTools(stepContext: StepContext): Promise<ToolListing> {
  const { agent, ctx } = stepContext;
  const listing = await listSources(`agent "${agent.name}"`, agent.tools, ctx, toolsetScopeFor(stepContext));
  throwIfSuspended(stepContext.suspension);
  const own = [
    ...listing.tools,
    ...agent.output.tools.map(({ spec }) => ({ name: spec.name, origin: 'the output' })),
  ];
  checkDistinct(own);
  const offered = (await offeredTools(stepContext)).filter(({ name }) => {
    const taken = own.some((tool) => tool.name === name);
    if (taken)
      stepContext.warnings.push(`The offered tool "${name}" was left out: the agent has one of that name.`);
    return !taken;
  });
  return { ...listing, tools: [...listing.tools, ...offered] };
}

async function offeredTools({ worker: { store }, run }: StepContext): Promise<Tool[]> {
  const { offeredTools: offered } = run.attributes;
  if (!offered) return [];
  return (await store.read((db) => store.content.get<{ tools: OfferedTool[] }>(db, offered))).tools.map(
    toOfferedTool,
  );
}

/**
 * Finds a tool by name. Toolsets are listed in parallel and the first that has the tool wins, so a call works while
 * other toolsets are down.
 */
export async function findTool(
  stepContext: StepContext,
  name: string,
  offered = false,
): Promise<ToolRuntime | undefined> {
  if (offered) return (await offeredTools(stepContext)).find((tool) => tool.name === name)?.runtime;
  const sources = stepContext.agent.tools;
  const own = sources.find((source): source is Tool => source.kind === 'tool' && source.name === name);
  if (own) return own.runtime;

  const listAll = (ctx: RunContext) =>
    sources.flatMap((source) =>
      source.kind === 'toolset' ? [toolsetScopeFor(stepContext).list(source, ctx)] : [],
    );
  // The other listings go on after the tool is found. If one of them opened a consent wait then, a tool that is under way
  // would be started again. So these listings only note that they would have waited.
  let wouldWait = false;
  const { isPossible, index } = stepContext.suspension;
  const suspension: Suspension = {
    isPossible,
    index,
    waitId: undefined,
    started: undefined,
    async suspendIf() {
      wouldWait = true;
      throw new Error('The toolset is not listed, because its user has to consent first.');
    },
  };
  const userTokens = createUserTokens(() => ({ ...stepContext, suspension }));
  const listings = listAll({ ...stepContext.ctx, userTokens });
  const found = await Promise.any(
    listings.map(
      async (listing) => (await listing).tools.find((tool) => tool.name === name) ?? Promise.reject(),
    ),
  ).catch(() => undefined);
  // The tool counts as missing only if every toolset has answered. Otherwise this throws a toolset's error.
  if (found) return found.runtime;
  const complete = wouldWait ? listAll(stepContext.ctx) : listings;
  await Promise.allSettled(complete);
  throwIfSuspended(stepContext.suspension);
  return (await Promise.all(complete)).flatMap(({ tools }) => tools).find((tool) => tool.name === name)
    ?.runtime;
}

function toolsetScopeFor({ worker, warnings }: StepContext): ToolsetScope {
  const scope: ToolsetScope = {
    shared: (key, create) => worker.shared(key, create),
    warn: (message) => void warnings.push(message),
    list: (toolset, ctx) =>
      callUserCode(`Toolset "${toolset.name}"`, ctx.signal, () => toolset.list(ctx, scope), 'toolset_failed'),
  };
  return scope;
}

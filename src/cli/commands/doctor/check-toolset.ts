import type { ToolListing, Toolset } from '../../../agent/define/tool.js';
import { explain, type Finding, type Outcome } from './finding.js';
import { ContextNeeded } from './missing-context.js';
import type { TimeLimit } from './time-limit.js';

const NAMES_SHOWN = 5;
/** A server's time runs out before that of the toolset around it, so that the report names the server. */
const OUTER_MARGIN_MS = 1000;

/**
 * Wraps a toolset, and each one inside it, to report how its listing went. An MCP server always gets a line, and
 * any other toolset only when something is wrong. One that fails gives no tools, so that the others are still checked.
 */
export function checkingToolset(
  toolset: Toolset,
  limit: TimeLimit,
  into: { findings: Finding[]; leftOut: string[] },
): Toolset {
  const isServer = 'readResource' in toolset;
  const subject = `${isServer ? 'MCP server' : 'Toolset'} ${toolset.name}`;
  const report = (outcome: Outcome) => void into.findings.push({ subject, check: 'tools', ...outcome });

  return {
    ...toolset,
    async list(ctx, { shared }) {
      const warnings: string[] = [];
      const warn = (message: string) => void warnings.push(message);
      const scope: Parameters<Toolset['list']>[1] = {
        shared,
        warn,
        list: (inner, innerCtx) => checkingToolset(inner, limit, into).list(innerCtx, scope),
      };
      try {
        const listing = await limit.run(() => toolset.list(ctx, scope), isServer ? 0 : OUTER_MARGIN_MS);
        // An optional server that is down gives a warning and no tools.
        if (isServer && (listing.tools.length > 0 || warnings.length === 0)) report(describeListing(listing));
        return listing;
      } catch (error) {
        report({ status: error instanceof ContextNeeded ? 'skip' : 'fail', message: explain(error) });
        into.leftOut.push(`the tools of ${toolset.name}`);
        return { tools: [], instructions: [] };
      } finally {
        for (const message of warnings) report({ status: 'warn', message });
      }
    },
  };
}

function describeListing({ tools }: ToolListing): Outcome {
  if (tools.length === 0)
    return {
      status: 'warn',
      message: 'It connects, and gives the agent no tool. Check the server, and any filter.',
    };
  const names = tools
    .slice(0, NAMES_SHOWN)
    .map(({ name }) => name)
    .join(', ');
  const more = tools.length > NAMES_SHOWN ? ` and ${tools.length - NAMES_SHOWN} more` : '';
  return { status: 'pass', message: `It connects, and lists ${names}${more}.` };
}

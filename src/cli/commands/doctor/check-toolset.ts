import type { ToolListing, Toolset } from '../../../agent/define/tool.js';
import { type CheckResult, errorSentence, type Finding } from './finding.js';
import { MissingContextError } from './missing-context.js';
import { MissingUserError } from './missing-user.js';
import type { TimeLimit } from './time-limit.js';

const NAMES_SHOWN = 5;
/** A toolset gets this much more time than a server inside it, so that the report names the server that is slow. */
const OUTER_MARGIN_MS = 1000;

/**
 * Wraps a toolset, and each toolset inside it, to report how listing its tools went. An MCP server always gets a
 * line. Any other toolset gets one only if something is wrong. A toolset that fails lists no tools, so that the
 * others are still checked.
 */
export function withToolsetCheck(
  toolset: Toolset,
  limit: TimeLimit,
  into: { findings: Finding[]; leftOut: string[] },
): Toolset {
  const isServer = 'readResource' in toolset;
  const subject = `${isServer ? 'MCP server' : 'Toolset'} ${toolset.name}`;
  const report = (outcome: CheckResult) => void into.findings.push({ subject, check: 'tools', ...outcome });

  return {
    ...toolset,
    async list(ctx, { shared }) {
      const warnings: string[] = [];
      const warn = (message: string) => void warnings.push(message);
      const scope: Parameters<Toolset['list']>[1] = {
        shared,
        warn,
        list: (inner, innerCtx) => withToolsetCheck(inner, limit, into).list(innerCtx, scope),
      };
      try {
        const listing = await limit.run(() => toolset.list(ctx, scope), isServer ? 0 : OUTER_MARGIN_MS);
        // An optional server that is down gives a warning and no tools.
        if (isServer && (listing.tools.length > 0 || warnings.length === 0)) report(describeListing(listing));
        return listing;
      } catch (error) {
        report({
          status: error instanceof MissingContextError || error instanceof MissingUserError ? 'skip' : 'fail',
          message: errorSentence(error),
        });
        into.leftOut.push(`the tools of ${toolset.name}`);
        return { tools: [], instructions: [] };
      } finally {
        for (const message of warnings) report({ status: 'warn', message });
      }
    },
  };
}

function describeListing({ tools }: ToolListing): CheckResult {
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

/**
 * Applies a profile's approval points to its tools. Any doubt leads to an approval or an error, never to an unapproved
 * call.
 */

import { listSources } from '../../agent/define/list-tools.js';
import { outlineOf } from '../../agent/define/outline.js';
import type { Tool, ToolOutline, ToolSource, Toolset } from '../../agent/define/tool.js';
import type { ApproverRule } from '../../agent/types/approvers.js';
import { invalidDefinition } from '../../agent/types/errors.js';
import { isObject, type JsonObject } from '../../agent/types/json.js';
import type { Check } from '../../agent/types/schema-types.js';
import { encodeValue } from '../../schema/encode-value.js';
import type { Path } from '../../schema/problems.js';
import { toCheck, toJsonSchemaCheck } from '../../schema/schema.js';
import { suggestion } from '../../schema/suggest.js';
import { withApproval, withApprovers } from '../toolsets/define-toolset.js';
import type { ProfileLoader } from './profile-loader.js';

interface ApprovalPoint {
  /**
   * A tool's name or pattern, or a toolset's name. An action's dot is replaced by the underscore that its tool's name
   * has.
   */
  name: string;
  when?: Check;
  approvers?: ApproverRule;
}

export async function withApprovals(loader: ProfileLoader, sources: ToolSource[]): Promise<ToolSource[]> {
  const tools = sources.filter((source) => source.kind === 'tool');
  const toolsets = sources.filter((source) => source.kind === 'toolset');
  const points: ApprovalPoint[] = [];
  for (const [index, given] of (loader.profile.approvals ?? []).entries()) {
    const { tool: written, when, approvers } = typeof given === 'string' ? { tool: given } : given;
    const path = ['approvals', index];
    const name = toolsets.some((toolset) => toolset.name === written)
      ? written
      : written.replaceAll('.', '_');
    const covered = tools.filter((tool) => matches(name, tool.name));
    const mayBeListedLater =
      toolsets.some((toolset) => toolset.name === name) ||
      outlineOf(toolsets).some((tool) => tool.unlisted || matches(name, tool.name));
    if (!covered.length && !mayBeListedLater)
      loader.fail(path, noSuchTool(written, [...outlineOf(sources), ...toolsets]));
    for (const [argument, schema] of Object.entries(when ?? {}))
      await checkCondition(loader, [...path, 'when', argument], schema as JsonObject, covered);
    points.push({ name, when: when && toCheck({ properties: when }, 'when'), approvers });
  }
  if (!points.length) return sources;
  return [
    ...tools.map((tool) => gated(tool, points)),
    ...(toolsets.length ? [gatedToolsets(loader.file, toolsets, points, tools)] : []),
  ];
}

function noSuchTool(name: string, sources: readonly { name: string }[]): string {
  const names = sources.map((source) => source.name);
  return `The profile has no tool "${name}". ${suggestion(name.replaceAll('.', '_'), names)}`;
}

/** Rejects a condition that no call can meet, because it would silently waive the approval. */
async function checkCondition(
  loader: ProfileLoader,
  path: Path,
  schema: JsonObject,
  tools: Tool[],
): Promise<void> {
  loader.checkSchema(path, schema);
  const argument = String(path.at(-1));
  const inputs = tools.map(({ runtime }) => runtime.spec.parameters);
  const known = inputs.flatMap(({ properties }) => Object.keys(properties ?? {}));
  if (known.length && !known.includes(argument))
    loader.fail(path, `The tool has no such argument. ${suggestion(argument, known)}`);

  for (const { properties, $defs, definitions } of inputs) {
    const own = isObject(properties) ? properties[argument] : undefined;
    if (!isObject(own)) continue;
    if (
      schema.type &&
      typeof own.type === 'string' &&
      ![schema.type].flat().some((type) => includes(type, own.type))
    )
      loader.fail([...path, 'type'], `The argument is of type ${own.type}.`);
    const fits = toJsonSchemaCheck({ ...own, $defs, definitions });
    for (const value of 'const' in schema ? [schema.const] : [schema.enum ?? []].flat()) {
      const checked = await fits(value).catch(() => undefined);
      if (checked && !checked.ok)
        loader.fail(path, `The argument is never ${JSON.stringify(value)}: ${checked.problem}`);
    }
  }
}

const includes = (type: unknown, other: unknown) =>
  type === other || (type === 'number' && other === 'integer');

function matches(pattern: string, name: string): boolean {
  const [first = '', ...rest] = pattern.split('*');
  const last = rest.pop();
  if (last === undefined) return name === pattern;
  let at = name.startsWith(first) ? first.length : -1;
  for (const part of rest) {
    const found = at < 0 ? -1 : name.indexOf(part, at);
    at = found < 0 ? -1 : found + part.length;
  }
  return at >= 0 && name.slice(at).endsWith(last);
}

function pointsOn(tool: string, points: readonly ApprovalPoint[], toolset?: string): ApprovalPoint[] {
  return points.filter(({ name }) => name === toolset || matches(name, tool));
}

function gated(tool: Tool, points: readonly ApprovalPoint[], toolset?: string): Tool {
  const own = pointsOn(tool.name, points, toolset);
  if (!own.length) return tool;
  async function applying({ args }: { args: JsonObject }): Promise<ApprovalPoint[]> {
    const json = encodeValue(args, 'The arguments');
    const checks = await Promise.all(own.map(({ when }) => when?.(json)));
    return own.filter((_, index) => checks[index]?.ok !== false);
  }
  const rulesFor = async (call: { args: JsonObject }) =>
    (await applying(call)).flatMap(({ approvers }) => approvers ?? []);
  const ruled = withApprovers(tool, own.some(({ approvers }) => approvers) ? rulesFor : undefined);
  return withApproval(
    ruled,
    own.some(({ when }) => !when) || (async (call) => (await applying(call)).length > 0),
  );
}

/** An MCP server's tools are not known before a run, but their names will start with the server's name. */
function withApprovalMode(
  given: ToolOutline,
  points: readonly ApprovalPoint[],
  toolset: string,
): ToolOutline {
  const prefix = `${given.name}_`;
  const own = pointsOn(given.unlisted ? `${prefix}*` : given.name, points, toolset);
  const some = points.filter(
    ({ name }) => given.unlisted && (name.startsWith(prefix) || name.startsWith('*')),
  );
  const tool: ToolOutline = [...own, ...some].some(({ approvers }) => approvers)
    ? { ...given, hasApprovers: true }
    : given;
  if (own.some(({ when }) => !when)) return { ...tool, approvalMode: 'always' };
  return own.length || some.length ? { ...tool, approvalMode: tool.approvalMode ?? 'sometimes' } : tool;
}

/** Gates the toolsets' tools as they are listed. An approval point that matches no tool can be reported only then. */
function gatedToolsets(file: string, toolsets: Toolset[], points: ApprovalPoint[], others: Tool[]): Toolset {
  const each = toolsets.map(
    (toolset): Toolset => ({
      ...toolset,
      async list(ctx, scope) {
        const listing = await toolset.list(ctx, scope);
        return { ...listing, tools: listing.tools.map((tool) => gated(tool, points, toolset.name)) };
      },
    }),
  );
  return {
    kind: 'toolset',
    name: toolsets.map(({ name }) => name).join(', '),
    outline: toolsets.flatMap((toolset) =>
      outlineOf([toolset]).map((tool) => withApprovalMode(tool, points, toolset.name)),
    ),
    async list(ctx, scope) {
      const listing = await listSources(file, each, ctx, scope);
      const tools = [...others, ...listing.tools];
      // An optional server that is unreachable lists no tools, so the points for its tools are not reported.
      const unavailable = toolsets.filter(
        ({ name }) => !tools.some((tool) => tool.name.startsWith(`${name}_`)),
      );
      const unmatched = points.find(
        ({ name }) =>
          !tools.some((tool) => matches(name, tool.name)) &&
          !toolsets.some((toolset) => toolset.name === name) &&
          !unavailable.some((toolset) => name.startsWith(`${toolset.name}_`)),
      );
      return unmatched
        ? invalidDefinition(`${file}: approvals: ${noSuchTool(unmatched.name, tools)}`)
        : listing;
    },
  };
}

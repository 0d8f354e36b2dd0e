/**
 * Reads the keys of an MCP file that restrict what may run. Each program has its own names for these keys.
 *
 * A key that switches servers or tools off is obeyed. Any other key whose name suggests a restriction is an
 * error, because ignoring the key would run a tool that the file's author has forbidden.
 */
import { invalidDefinition } from '../../agent/types/errors.js';
import { isObject } from '../../agent/types/json.js';
import type { Fields } from '../../agent/types/json-fields.js';

/**
 * A tool is offered if it matches every `only` rule and no `except` rule. In a pattern, `*` matches any
 * characters.
 */
export interface ToolRule {
  kind: 'only' | 'except';
  patterns: string[];
  /** Whether the patterns are matched only against `server_tool`, and never against the tool's own name. */
  qualified?: boolean;
}

// The following patterns are matched against keys that `normalizeKey` has returned.
const SERVER_SWITCH = /^(disabled?|enabled?|(is)?active)$/;
const ONLY_TOOLS = /^((included?|enabled?|allow(ed)?)tools|tools)$/;
const EXCEPT_TOOLS = /^(excluded?|disabled?|disallow(ed)?|blocked|denied|deny)tools$/;
const EXCEPT_TOOLS_IN_FILE = /^(tools\.exclude|permissions\.deny|amp\.tools\.disable)$/;
const ONLY_SERVERS = /^(mcp\.allowed|allow(ed)?mcpservers)$/;
const EXCEPT_SERVERS = /^(mcp\.excluded|(excluded?|disabled|denied)(mcp(json)?)?servers)$/;
const RESTRICTING =
  /tool|allow|den[yi]|block|(black|white)list|(ex|in)clu|disab|forbid|permi|approv|confirm|sandbox|readonly|restrict|filter/;
/** Keys that only relax another program's own checks, or set how that program shows and times tools. */
const HARMLESS = /^(autoapprove|alwaysallow|directtools|(permissions|tools)\.allow(ed)?$)|timeout|prefix/;
/** An editor's setting that has nothing to do with MCP, such as `files.exclude`. */
const EDITOR_SETTING = /^(?!(tools|permissions?)\.|.*mcp)\w+\./;
const NO_APPROVAL = ['never', 'auto', 'approve', 'allow'];

const normalizeKey = (key: string) => key.toLowerCase().replace(/[_-]/g, '');

export function isEnabled(owner: string, entry: unknown): boolean {
  return Object.entries(isObject(entry) ? entry : {}).every(([key, value]) => {
    if (!SERVER_SWITCH.test(normalizeKey(key)) || value === null) return true;
    if (typeof value !== 'boolean') invalidDefinition(`${owner}: ${key} must be true or false.`);
    return normalizeKey(key).startsWith('disable') ? !value : value;
  });
}

/** Reads the tool rules in one server's entry. */
export function entryRules(owner: string, entry: unknown): ToolRule[] {
  return Object.entries(isObject(entry) ? entry : {}).flatMap(([key, value]): ToolRule[] => {
    if (value == null || SERVER_SWITCH.test(normalizeKey(key))) return [];
    if (key === 'tools' && isObject(value)) return [readToolSwitches(owner, value)];
    const kind = ONLY_TOOLS.test(normalizeKey(key))
      ? 'only'
      : EXCEPT_TOOLS.test(normalizeKey(key))
        ? 'except'
        : undefined;
    if (!kind) return mayRestrict(key, value) ? rejectKey(owner, key) : [];
    const patterns = namesIn(owner, key, value);
    if (patterns.some((pattern) => /[,^$|()[\]{}!?+\\]/.test(pattern)))
      invalidDefinition(
        `${owner}: each item of ${key} must be one tool's name, in which only * has a special meaning.`,
      );
    return [{ kind, patterns }];
  });
}

/**
 * Reads the rules for `server` from a file's other settings. Returns undefined if the settings switch the
 * server off.
 */
export function fileRules(owner: string, settings: Fields, server: string): ToolRule[] | undefined {
  const rules: ToolRule[] = [];
  const unknown: string[] = [];
  for (const [key, value] of flattenSettings(settings)) {
    const name = normalizeKey(key);
    if (value == null || /^(mcp\.?|amp\.mcp|context)?servers$/.test(name)) continue;
    if (ONLY_SERVERS.test(name) || EXCEPT_SERVERS.test(name)) {
      const listed = namesIn(owner, key, value).some((pattern) => matches(pattern, server));
      if (listed === EXCEPT_SERVERS.test(name)) return undefined;
    } else if (EXCEPT_TOOLS.test(name) || EXCEPT_TOOLS_IN_FILE.test(name)) {
      rules.push({ kind: 'except', patterns: namesIn(owner, key, value) });
    } else if (ONLY_TOOLS.test(name) && name !== 'allowedtools') {
      // At the top of a file, "allowedTools" lists the tools that need no approval.
      rules.push({ kind: 'only', patterns: namesIn(owner, key, value) });
    } else if (/^(tools|permission)\./.test(name) && (value === false || value === 'deny')) {
      // OpenCode switches tools off as in "tools": { "db_*": false }.
      rules.push({ kind: 'except', patterns: [key.slice(key.indexOf('.') + 1)], qualified: true });
    } else if (
      value !== true &&
      !EDITOR_SETTING.test(name) &&
      mayRestrict(key, value) &&
      mentions(key, value, server)
    ) {
      unknown.push(key);
    }
  }
  return unknown[0] ? rejectKey(owner, unknown[0]) : rules;
}

export function isToolAllowed(rules: readonly ToolRule[], server: string, tool: string): boolean {
  // Programs prefix a tool's name with its server's name in these ways.
  const names = spellingsOf(server);
  const prefixes = names.flatMap((name) => [
    `mcp__${name}__`,
    `mcp_${name}_`,
    `@${name}/`,
    `${name}__`,
    `${name}_`,
    `${name}/`,
  ]);
  // These patterns stand for all the tools of the server.
  const wholeServer = ['mcp__*', ...names.flatMap((name) => [`mcp__${name}`, `@${name}`])];
  function meansTool(pattern: string, kind: ToolRule['kind']): boolean {
    if (wholeServer.includes(pattern)) return true;
    // Cursor writes "Mcp(server:tool)".
    const [, ofServer, ofTool = ''] = /^Mcp\((.+):(.+)\)$/i.exec(pattern) ?? [];
    if (ofServer) return matches(ofServer, server) && matches(ofTool, tool);
    const prefix = prefixes.find((each) => pattern.startsWith(each)) ?? '';
    // "db_*" can mean every tool of the server "db", or only the tools whose own names begin with "db_". An
    // `only` rule takes the second reading, which is the stricter.
    if (
      kind === 'only' &&
      names.includes(prefix.slice(0, -1)) &&
      prefix.endsWith('_') &&
      pattern.includes('*')
    )
      return matches(pattern, tool);
    return matches(pattern, tool) || matches(pattern.slice(prefix.length), tool);
  }
  return rules.every(({ kind, patterns, qualified }) => {
    const listed = patterns.some((pattern) =>
      qualified ? pattern === server || matches(pattern, `${server}_${tool}`) : meansTool(pattern, kind),
    );
    return listed === (kind === 'only');
  });
}

/**
 * In a tool's full name, programs replace with `_` the characters of the server's name that a tool's name
 * cannot have.
 */
function spellingsOf(server: string): string[] {
  return [server, server.replace(/[^\w-]/g, '_')];
}

function matches(pattern: string, name: string): boolean {
  const literals = pattern.split(/\.?\*+/).map(escapeRegExp);
  return new RegExp(`^${literals.join('.*')}$`, 's').test(name);
}

/** Reads `tools` as settings by tool, as in `{ "drop": false }` or Codex's `{ "drop": { "enabled": false } }`. */
function readToolSwitches(owner: string, tools: Fields): ToolRule {
  const patterns = Object.entries(tools).flatMap(([tool, given]) => {
    const settings = isObject(given) ? given : { enabled: given };
    if (!isEnabled(`${owner}: tools.${tool}`, settings)) return [tool];
    const [key] = Object.entries(settings).find(([key, value]) => mayRestrict(key, value)) ?? [];
    return key ? rejectKey(owner, `tools.${tool}.${key}`) : [];
  });
  return { kind: 'except', patterns };
}

/** Lists the settings, with nested keys written out, as in `mcp.excluded`. */
function flattenSettings(settings: Fields): [string, unknown][] {
  return Object.entries(settings).flatMap(([key, value]): [string, unknown][] =>
    /^(mcp|tools|permissions?)$/.test(key) && isObject(value)
      ? Object.entries(value).map(([member, item]) => [`${key}.${member}`, item])
      : [[key, value]],
  );
}

function mayRestrict(key: string, value: unknown): boolean {
  const name = normalizeKey(key);
  if (/^[_$/#]/.test(key) || !RESTRICTING.test(name) || HARMLESS.test(name)) return false;
  if (value === false) return /allow|permit|tools$/.test(name);
  return (
    !NO_APPROVAL.includes(value as string) && !['{}', '[]', '""', 'null'].includes(JSON.stringify(value))
  );
}

/**
 * Whether a setting names a server or one of its tools. Most settings in an editor's file are about other
 * things.
 */
function mentions(key: string, value: unknown, server: string): boolean {
  const named = new RegExp(
    `"(mcp__\\*|(mcp_+|@|Mcp\\()?(${spellingsOf(server).map(escapeRegExp).join('|')})["_/*:])`,
  );
  const member = key.slice(key.indexOf('.') + 1);
  return member === '*' || named.test(JSON.stringify([member, value]));
}

function escapeRegExp(text: string): string {
  return text.replace(/\W/g, '\\$&');
}

function namesIn(owner: string, key: string, value: unknown): string[] {
  const names = [value].flat();
  if (names.every((name) => typeof name === 'string')) return names.map((name) => name.trim());
  return invalidDefinition(`${owner}: ${key} must be a list of names.`);
}

function rejectKey(owner: string, key: string): never {
  return invalidDefinition(
    `${owner}: ${key} may restrict what can run, and Perdure cannot enforce it. Remove it, and use disabledTools, or the approval or filter option of mcpConfig().`,
  );
}

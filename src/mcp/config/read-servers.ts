import { invalidDefinition, messageOf } from '../../agent/types/errors.js';
import { isObject } from '../../agent/types/json.js';
import type { Fields } from '../../agent/types/json-fields.js';
import { FENCE_MESSAGE, markdownFenceLine } from '../../files/markdown-fence.js';
import { readConfigText } from './read-config-text.js';
import { isServerEntry } from './server-entry.js';
import { fileRules, isEnabled, type ToolRule } from './tool-rules.js';

/** A server's name, its entry, and the rules that the rest of the file has for its tools. */
export type ServerEntry = [name: string, entry: unknown, rules?: ToolRule[]];

/** The key paths under which programs list their servers. The first path that a file has is used. */
const SERVER_KEY_PATHS = [
  ['mcpServers'],
  ['servers'],
  ['mcp', 'servers'], // VS Code's settings
  ['mcp.servers'],
  ['customizations', 'vscode', 'mcp', 'servers'], // devcontainer.json
  ['mcp_servers'], // Codex
  ['context_servers'], // Zed
  ['amp.mcpServers'],
];

/**
 * Both patterns match strings first, so that text inside a string is left unchanged. A string or a comment that never
 * ends is matched as a string, so that the rest of the text is not searched again for each one.
 */
const COMMENTS = /("(?:[^"\\\n]|\\.)*"?|\/\*(?![\s\S]*?\*\/)[\s\S]*)|\/\/[^\r\n]*|\/\*[\s\S]*?\*\//g;
const TRAILING_COMMAS = /("(?:[^"\\\n]|\\.)*"?)|,(?=\s*[}\]])/g;

/**
 * Reads the servers of the file at `path`, apart from those that are disabled. Errors call the file `shown`.
 */
export async function readServers(path: string, shown: string): Promise<ServerEntry[]> {
  const owner = `The MCP file ${shown}`;
  const text = await readConfigText(owner, path);
  if (!text.trim()) invalidDefinition(`${owner} is empty.`);
  const root = /\.toml$/i.test(path) ? await parseToml(owner, text) : parseJson(owner, text);
  if (!isObject(root)) invalidDefinition(`${owner} must hold a JSON object.`);

  const { servers, settings } = findServers(owner, root);
  return Object.entries(servers).flatMap(([name, entry]): ServerEntry[] => {
    const isComment = /^[_$/#]/.test(name) && !isObject(entry);
    if (isComment || !isEnabled(`MCP server "${name}" in ${shown}`, entry)) return [];
    const rules = fileRules(owner, settings, name);
    return rules ? [[name, entry, rules]] : [];
  });
}

/** Divides a file into its servers and its other settings. */
function findServers(owner: string, root: Fields): { servers: Fields; settings: Fields } {
  for (const keys of SERVER_KEY_PATHS) {
    const servers = keys.reduce<unknown>((value, key) => (isObject(value) ? value[key] : undefined), root);
    if (isObject(servers) && !isServerEntry(servers)) return { servers, settings: root };
  }
  // OpenCode has its servers right under "mcp".
  if (isObject(root.mcp) && Object.values(root.mcp).some(isServerEntry))
    return { servers: root.mcp, settings: { ...root, mcp: undefined } };
  if (isServerEntry(root))
    invalidDefinition(`${owner} holds a server with no name. Put it in { "mcpServers": { "NAME": … } }.`);

  // A plugin's file has its servers at the top.
  if (!Object.values(root).some(isServerEntry))
    invalidDefinition(
      `${owner} has no "mcpServers" or "servers" object, and no server with a command or a url.`,
    );
  const isServer = ([key, value]: [string, unknown]) =>
    isServerEntry(value) || (isObject(value) && !/^([_$]|(mcp|tools|permissions?)$)/.test(key));
  const entries = Object.entries(root);
  return {
    servers: Object.fromEntries(entries.filter(isServer)),
    settings: Object.fromEntries(entries.filter((entry) => !isServer(entry))),
  };
}

/** Editors allow comments and trailing commas in these files. */
function parseJson(owner: string, text: string): unknown {
  const blank = (match: string, string?: string) => string ?? match.replace(/[^\n]/g, ' ');
  try {
    return JSON.parse(text.replace(COMMENTS, blank).replace(TRAILING_COMMAS, blank));
  } catch (error) {
    const position = /at position (\d+)/.exec(messageOf(error))?.[1];
    const line = position ? text.slice(0, Number(position)).split('\n').length : undefined;
    return throwSyntaxError(`${owner} is not valid JSON`, text, line);
  }
}

async function parseToml(owner: string, text: string): Promise<unknown> {
  const { parse, TomlError } = await import('smol-toml');
  try {
    return parse(text);
  } catch (error) {
    return throwSyntaxError(
      `${owner} is not valid TOML`,
      text,
      error instanceof TomlError ? error.line : undefined,
    );
  }
}

/** The parser's own message is left out, because it quotes the file and so may quote a secret. */
function throwSyntaxError(problem: string, text: string, line: number | undefined): never {
  const fence = markdownFenceLine(text.replace(/^[ \t]+/gm, ''));
  if (fence) invalidDefinition(`${problem} at line ${fence}. ${FENCE_MESSAGE}`);
  const hint = /[“”]/.test(text)
    ? ' It has curly quotes, where straight ones may be meant.'
    : text.includes('\u00a0')
      ? ' It has no-break spaces, where plain ones may be meant.'
      : '';
  return invalidDefinition(`${problem}${line ? ` at line ${line}` : ''}.${hint}`);
}

/** Finds the servers in an MCP file, in the forms that editors and coding agents write. */
import { readFile } from 'node:fs/promises';
import { invalidDefinition, messageOf, PerdureError } from '../../agent/types/errors.js';
import { isObject } from '../../agent/types/json.js';
import { decodeText } from '../../files/decode-text.js';
import { FENCE_MESSAGE, markdownFenceLine } from '../../files/markdown-fence.js';
import { isServerEntry } from './server-entry.js';
import { fileRules, isEnabled, type ToolRule } from './tool-rules.js';

type Fields = Record<string, unknown>;

/** A server's name, its entry, and the rules that the rest of the file has for its tools. */
export type ServerEntry = [name: string, entry: unknown, rules?: ToolRule[]];

/** Where programs keep their servers. The first that a file has is used. */
const WRAPPERS = [
  ['mcpServers'],
  ['servers'],
  ['mcp', 'servers'], // VS Code's settings
  ['mcp.servers'],
  ['customizations', 'vscode', 'mcp', 'servers'], // devcontainer.json
  ['mcp_servers'], // Codex
  ['context_servers'], // Zed
  ['amp.mcpServers'],
];

/** Strings come first in each, so that what is inside one is left alone. */
const COMMENTS = /("(?:[^"\\\n]|\\.)*")|\/\/[^\r\n]*|\/\*[\s\S]*?\*\//g;
const TRAILING_COMMAS = /("(?:[^"\\\n]|\\.)*")|,(?=\s*[}\]])/g;

/** The servers that are not disabled. */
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
  for (const keys of WRAPPERS) {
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

export async function readConfigText(owner: string, path: string): Promise<string> {
  try {
    return decodeText(owner, await readFile(path));
  } catch (error) {
    if (error instanceof PerdureError) invalidDefinition(error.message);
    const { code } = error as NodeJS.ErrnoException;
    const message = `${owner} ${code === 'ENOENT' ? 'does not exist' : `cannot be read (${code})`}.`;
    // Running out of file handles, say, is worth another attempt.
    if (!['ENOENT', 'ENOTDIR', 'EISDIR', 'EACCES'].includes(code ?? '')) throw new Error(message);
    return invalidDefinition(message);
  }
}

/** Editors allow comments and trailing commas in these files. */
function parseJson(owner: string, text: string): unknown {
  const blank = (match: string, string?: string) => string ?? match.replace(/[^\n]/g, ' ');
  try {
    return JSON.parse(text.replace(COMMENTS, blank).replace(TRAILING_COMMAS, blank));
  } catch (error) {
    const position = /at position (\d+)/.exec(messageOf(error))?.[1];
    const line = position ? text.slice(0, Number(position)).split('\n').length : undefined;
    return refuseSyntax(`${owner} is not valid JSON`, text, line);
  }
}

async function parseToml(owner: string, text: string): Promise<unknown> {
  const { parse, TomlError } = await import('smol-toml');
  try {
    return parse(text);
  } catch (error) {
    return refuseSyntax(
      `${owner} is not valid TOML`,
      text,
      error instanceof TomlError ? error.line : undefined,
    );
  }
}

/** A parser's own message is not passed on, because it quotes the file, and so may quote a secret. */
function refuseSyntax(problem: string, text: string, line: number | undefined): never {
  const fence = markdownFenceLine(text.replace(/^[ \t]+/gm, ''));
  if (fence) invalidDefinition(`${problem} at line ${fence}. ${FENCE_MESSAGE}`);
  const hint = /[“”]/.test(text)
    ? ' It has curly quotes, where straight ones may be meant.'
    : text.includes('\u00a0')
      ? ' It has no-break spaces, where plain ones may be meant.'
      : '';
  return invalidDefinition(`${problem}${line ? ` at line ${line}` : ''}.${hint}`);
}

import { readFile } from 'node:fs/promises';
import { decodeText } from '../agent/decode-text.js';
import { refuse } from '../agent/definition.js';
import { messageOf } from '../agent/errors.js';
import { isObject } from '../agent/json.js';

/** Strings come first in each, so that what is inside one is left alone. */
const COMMENTS = /("(?:[^"\\\n]|\\.)*")|\/\/[^\r\n]*|\/\*[\s\S]*?\*\//g;
const TRAILING_COMMAS = /("(?:[^"\\\n]|\\.)*")|,(?=\s*[}\]])/g;

/** The entries of the servers that are not disabled, by name. */
export async function readServers(path: string, shown: string): Promise<[string, unknown][]> {
  const owner = `The MCP file ${shown}`;
  const root = parseJson(owner, await readText(owner, path));
  const { mcpServers, servers, mcp } = isObject(root) ? root : refuse(`${owner} must hold a JSON object.`);
  const entries = mcpServers ?? servers ?? (isObject(mcp) ? mcp.servers : undefined);
  if (!isObject(entries)) refuse(`${owner} has no "mcpServers" or "servers" object.`);
  return Object.entries(entries).filter(([name, entry]) => {
    const disabled = (isObject(entry) && (entry.enabled === false || entry.disabled)) ?? false;
    if (typeof disabled === 'boolean') return !disabled;
    return refuse(`MCP server "${name}" in ${shown}: disabled must be true or false.`);
  });
}

export async function readText(owner: string, path: string): Promise<string> {
  try {
    return decodeText(await readFile(path));
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    const message = `${owner} ${code === 'ENOENT' ? 'does not exist' : `cannot be read (${code})`}.`;
    // Running out of file handles, say, is worth another attempt.
    if (!['ENOENT', 'ENOTDIR', 'EISDIR', 'EACCES'].includes(code ?? '')) throw new Error(message);
    return refuse(message);
  }
}

/** Editors allow comments and trailing commas in these files. */
function parseJson(owner: string, text: string): unknown {
  if (!text.trim()) refuse(`${owner} is empty.`);
  const blank = (match: string, string?: string) => string ?? match.replace(/[^\n]/g, ' ');
  try {
    return JSON.parse(text.replace(COMMENTS, blank).replace(TRAILING_COMMAS, blank));
  } catch (error) {
    // The parser's own message quotes the file, and so may quote a key.
    const position = /at position (\d+)/.exec(messageOf(error))?.[1];
    const where = position ? ` at line ${text.slice(0, Number(position)).split('\n').length}` : '';
    return refuse(`${owner} is not valid JSON${where}.`);
  }
}

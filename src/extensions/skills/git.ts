/** Reads one commit without checking it out, so that no filter or hook runs, and no link leads out of the commit. */
import { execFile } from 'node:child_process';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join, posix } from 'node:path';
import { invalidDefinition } from '../../agent/types/errors.js';
import { clip, redact } from '../../agent/types/text.js';
import type { FileEntry, FileTree } from './file-tree.js';
import { type FoundSkill, skillsIn } from './find-skills.js';
import type { GitSkills } from './skill.js';

const TIMEOUT_MS = 120_000;
const MAX_OUTPUT_BYTES = 32 * 2 ** 20;
const MAX_LINKS = 40;
const MAX_LINK_BYTES = 4096;
const LISTED = /^(\d+) \w+ (\w+) +(\S+)\t(.+)$/s;
const MODES = { folder: '040000', link: '120000', submodule: '160000' };
/** Messages from git for failures that a retry cannot fix. */
const PERMANENT_ERRORS =
  /couldn't find remote ref|not our ref|not a valid object|does not appear to be a git|not allowed/i;

export async function gitSkills(source: GitSkills, warn: (text: string) => void): Promise<FoundSkill[]> {
  const { git: url, ref = 'HEAD' } = source;
  const path = posix.normalize(`${source.path ?? '.'}/`.replaceAll('\\', '/')).replace(/^\.\/|\/$/g, '');
  const [, credentials = ''] = /^\w+:\/\/([^/]*@)/.exec(url) ?? [];
  const shown = `${url.replace(credentials, '')}#${ref}${path && `:${path}`}`;
  const store = await mkdtemp(join(tmpdir(), 'perdure-skills-'));

  function git(...args: string[]): Promise<Buffer> {
    const env = {
      ...process.env,
      GIT_TERMINAL_PROMPT: '0',
      GIT_ALLOW_PROTOCOL: 'https:http:ssh:file',
      LC_ALL: 'C',
    };
    const options = { env, encoding: 'buffer', timeout: TIMEOUT_MS, maxBuffer: MAX_OUTPUT_BYTES } as const;
    return new Promise((resolve, reject) => {
      execFile('git', [`--git-dir=${store}`, ...args], options, (error, stdout, stderr) =>
        error ? reject({ ...error, stderr: String(stderr) }) : resolve(stdout),
      ).stdin?.end();
    }).catch(({ code, killed, stderr }) => {
      if (code === 'ENOENT') invalidDefinition(`The skills in ${shown} need git, which is not installed.`);
      const reason = killed
        ? 'git took too long'
        : clip(redact(stderr, credentials.split(/[:@]/)).trim(), 500);
      const message = `The skills in ${shown} cannot be fetched: ${reason}`;
      if (PERMANENT_ERRORS.test(stderr)) invalidDefinition(message);
      throw new Error(message);
    }) as Promise<Buffer>;
  }

  try {
    await git('init', '--quiet', '--bare', '--template=');
    await git('fetch', '--quiet', '--depth=1', '--no-tags', '--no-auto-gc', '--', url, ref);
    return await skillsIn(commitTree(git), `/${path}`, shown, warn);
  } finally {
    await rm(store, { recursive: true, force: true });
  }
}

/** The files of the commit that was fetched. A link is looked up in that commit, and never on the disk. */
function commitTree(git: (...args: string[]) => Promise<Buffer>): FileTree {
  type Item = { mode: string; id: string; bytes: number };
  const folders = new Map<string, Map<string, Item>>();

  async function itemsIn(folder: string): Promise<Map<string, Item>> {
    const known = folders.get(folder);
    if (known) return known;
    const items = new Map<string, Item>();
    for (const line of String(await git('ls-tree', '-l', '-z', `FETCH_HEAD:${folder.slice(1)}`)).split(
      '\0',
    )) {
      const [, mode = '', id = '', bytes, name] = LISTED.exec(line) ?? [];
      if (name) items.set(name, { mode, id, bytes: Number(bytes) || 0 });
    }
    folders.set(folder, items);
    return items;
  }

  async function resolve(path: string): Promise<FileEntry | undefined> {
    const names = path.split('/');
    let at: FileEntry = { path: '/', kind: 'folder', bytes: 0 };
    let links = 0;
    for (let name = names.shift(); name !== undefined; name = names.shift()) {
      if (name === '' || name === '.') continue;
      if (at.kind !== 'folder' || (name === '..' && at.path === '/')) return undefined;
      if (name === '..') {
        at = { ...at, path: posix.dirname(at.path) };
        continue;
      }
      const item: Item | undefined = (await itemsIn(at.path)).get(name);
      if (!item || item.mode === MODES.submodule || name.includes('/')) return undefined;
      if (item.mode !== MODES.link) {
        const kind = item.mode === MODES.folder ? 'folder' : 'file';
        at = { path: posix.join(at.path, name), kind, bytes: item.bytes };
        continue;
      }
      if (++links > MAX_LINKS || item.bytes > MAX_LINK_BYTES) return undefined;
      const target = String(await git('cat-file', 'blob', item.id));
      if (target.startsWith('/')) return undefined;
      names.unshift(...target.split('/'));
    }
    return at;
  }

  return {
    resolve,
    list: async ({ path }) => [...(await itemsIn(path)).keys()],
    read: ({ path }) => git('cat-file', 'blob', `FETCH_HEAD:${path.slice(1)}`),
  };
}

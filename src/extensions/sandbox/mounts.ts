import { lstat, readlink, realpath } from 'node:fs/promises';
import { PerdureError } from '../../agent/types/errors.js';
import type { SandboxCommand } from './backend.js';

export const WORKSPACE = '/workspace';
export const PROXY_SOCKET = '/run/perdure/proxy.sock';
export const PROXY_CERTIFICATE = '/run/perdure/ca.pem';

const PROGRAMS = ['bin', 'sbin', 'lib', 'lib32', 'lib64', 'libexec'];
/**
 * The system paths that a command can read. Only parts of /usr are listed, because images often keep their
 * application, with its secrets, in /usr/src.
 */
const SYSTEM = [
  ...['/usr', '/usr/local'].flatMap((root) =>
    [...PROGRAMS, 'include', 'share'].map((name) => `${root}/${name}`),
  ),
  ...PROGRAMS.map((name) => `/${name}`),
  ...['alternatives', 'ld.so.cache', 'mime.types', 'protocols', 'services'].map((name) => `/etc/${name}`),
];
/**
 * The sandbox has its own version of these paths. The worker's versions would expose its processes and
 * devices.
 */
const RESERVED = ['/proc', '/sys', '/dev', '/run/perdure', WORKSPACE];
const SCRATCH_BYTES = String(2 ** 30);

export function cannotIsolate(why: string): PerdureError {
  return new PerdureError('tool_failed', `The command was not run, because it cannot be isolated: ${why}.`);
}

/** Resolves symbolic links. A path that does not exist is returned unchanged. */
export function realPath(path: string): Promise<string> {
  return realpath(path).catch(() => path);
}

/** Returns bubblewrap's arguments for the command's file system, which starts empty. */
export async function mountsFor({ workspace, readable, hidden, proxy }: SandboxCommand): Promise<string[]> {
  const hiddenPaths = await Promise.all(hidden.map(realPath));
  const bindReadOnly = (source: string, path: string) => {
    // The error does not name the hidden path, because a user may have put the secret itself in its `_FILE`
    // variable.
    if (hiddenPaths.some((other) => contains(source, other))) {
      throw cannotIsolate(
        `commands could read ${path}, which holds the workspaces, PERDURE_HOME, the temporary folder or a secret's file`,
      );
    }
    return ['--ro-bind', source, path];
  };
  const system = SYSTEM.map(async (path) => {
    const found = await lstat(path).catch(() => undefined);
    if (!found) return [];
    return found.isSymbolicLink()
      ? ['--symlink', await readlink(path), path]
      : bindReadOnly(await realPath(path), path);
  });
  const readableMounts = readable.map(async (path) => {
    const source = await realpath(path).catch((error: NodeJS.ErrnoException) => {
      throw cannotIsolate(`the readable path ${path} cannot be opened (${error.code})`);
    });
    const reserved = RESERVED.find((own) =>
      [path, source].some((one) => contains(one, own) || contains(own, one)),
    );
    if (reserved) throw cannotIsolate(`the readable path ${path} overlaps ${reserved}`);
    return bindReadOnly(source, path);
  });
  return [
    // A worker that is root owns the kernel's settings in /proc/sys, even with no capabilities.
    ['--proc', '/proc', '--remount-ro', '/proc', '--dev', '/dev'],
    ['/tmp', '/dev/shm'].flatMap((path) => ['--size', SCRATCH_BYTES, '--tmpfs', path]),
    (await Promise.all([...system, ...readableMounts])).flat(),
    proxy ? ['--ro-bind', proxy.socket, PROXY_SOCKET, '--ro-bind', proxy.certificate, PROXY_CERTIFICATE] : [],
    ['--bind', workspace, WORKSPACE, '--chdir', WORKSPACE],
    ['--remount-ro', '/dev', '--remount-ro', '/'],
  ].flat();
}

function contains(folder: string, path: string): boolean {
  return folder === '/' || path === folder || path.startsWith(`${folder}/`);
}

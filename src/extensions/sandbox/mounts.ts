import { lstat, readlink, realpath } from 'node:fs/promises';
import { PerdureError } from '../../agent/types/errors.js';
import type { SandboxCommand } from './backend.js';

export const WORKSPACE = '/workspace';
export const PROXY_SOCKET = '/run/perdure/proxy.sock';
export const PROXY_CERTIFICATE = '/run/perdure/ca.pem';

const PROGRAMS = ['bin', 'sbin', 'lib', 'lib32', 'lib64', 'libexec'];
/** Not all of /usr: images often keep their application, with its secrets, in /usr/src. */
const SYSTEM = [
  ...['/usr', '/usr/local'].flatMap((root) =>
    [...PROGRAMS, 'include', 'share'].map((name) => `${root}/${name}`),
  ),
  ...PROGRAMS.map((name) => `/${name}`),
  ...['alternatives', 'ld.so.cache', 'mime.types', 'protocols', 'services'].map((name) => `/etc/${name}`),
];
/** The sandbox has its own of these. The worker's would show its processes and devices. */
const RESERVED = ['/proc', '/sys', '/dev', '/run/perdure', WORKSPACE];
const SCRATCH_BYTES = String(2 ** 30);

export function cannotIsolate(why: string): PerdureError {
  return new PerdureError('tool_failed', `The command was not run, because it cannot be isolated: ${why}.`);
}

/** A path that does not exist is left as it is. */
export function realPath(path: string): Promise<string> {
  return realpath(path).catch(() => path);
}

/** Bubblewrap's arguments for a file system that starts empty. */
export async function mountsFor({ workspace, readable, hidden, proxy }: SandboxCommand): Promise<string[]> {
  const secret = await Promise.all(hidden.map(realPath));
  const show = (source: string, path: string) => {
    // What is inside is not named, since a secret is easily put in a variable that is meant for its file's path.
    if (secret.some((other) => holds(source, other))) {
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
      : show(await realPath(path), path);
  });
  const shown = readable.map(async (path) => {
    const source = await realpath(path).catch((error: NodeJS.ErrnoException) => {
      throw cannotIsolate(`the readable path ${path} cannot be opened (${error.code})`);
    });
    const reserved = RESERVED.find((own) => [path, source].some((one) => holds(one, own) || holds(own, one)));
    if (reserved) throw cannotIsolate(`the readable path ${path} overlaps ${reserved}`);
    return show(source, path);
  });
  return [
    // A worker that is root owns the kernel's settings in /proc/sys, even with no capabilities.
    ...['--proc', '/proc', '--remount-ro', '/proc', '--dev', '/dev'],
    ...['/tmp', '/dev/shm'].flatMap((path) => ['--size', SCRATCH_BYTES, '--tmpfs', path]),
    ...(await Promise.all([...system, ...shown])).flat(),
    ...(proxy
      ? ['--ro-bind', proxy.socket, PROXY_SOCKET, '--ro-bind', proxy.certificate, PROXY_CERTIFICATE]
      : []),
    ...['--bind', workspace, WORKSPACE, '--chdir', WORKSPACE],
    ...['--remount-ro', '/dev', '--remount-ro', '/'],
  ];
}

function holds(folder: string, path: string): boolean {
  return folder === '/' || path === folder || path.startsWith(`${folder}/`);
}

import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { constants } from 'node:os';
import type { Duplex } from 'node:stream';
import { messageOf } from '../../agent/types/errors.js';
import type { SandboxBackend, SandboxCommand } from './backend.js';
import { cannotIsolate, mountsFor, PROXY_CERTIFICATE, PROXY_SOCKET, WORKSPACE } from './mounts.js';
import { seccompFilter } from './seccomp.js';

const PATH = '/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin';
const PROXY_PORT = 3128;
const NEEDS = 'The sandbox needs bash, socat, bubblewrap 0.8 or later, and the right to make user namespaces';

const ISOLATION = [
  ...['--unshare-all', '--unshare-user', '--disable-userns', '--cap-drop', 'ALL'],
  ...['--uid', '1000', '--gid', '1000', '--hostname', 'sandbox'],
  ...['--new-session', '--die-with-parent', '--clearenv'],
];
const FILES = {
  '/etc/passwd': `sandbox:x:1000:1000::${WORKSPACE}:/bin/bash\n`,
  '/etc/group': 'sandbox:x:1000:\n',
  '/etc/hosts': '127.0.0.1 localhost sandbox\n',
};
const PROXY_VARIABLES = ['http_proxy', 'https_proxy', 'HTTP_PROXY', 'HTTPS_PROXY'];
const TRUST_VARIABLES = [
  ...['SSL_CERT_FILE', 'CURL_CA_BUNDLE', 'GIT_SSL_CAINFO', 'REQUESTS_CA_BUNDLE'],
  ...['PIP_CERT', 'NODE_EXTRA_CA_CERTS', 'AWS_CA_BUNDLE'],
];

/** Node's pipes are sockets, on which a write to /dev/stderr fails. This puts a real pipe in between. */
const THROUGH_A_PIPE = 'exec "$@" > >(exec cat) 2>&1';
/** Root owns /dev/null and its like, and could change their modes for the whole machine from inside. */
const WITH_DEVICES_LOCKED = [
  ...['unshare', '--user', '--map-root-user', '--mount'],
  ...['sh', '-c', 'mount -n -o remount,bind,ro /dev && exec "$@"', 'sh'],
];
const BRIDGE = `
hash socat || exit
socat TCP-LISTEN:${PROXY_PORT},bind=127.0.0.1,fork,backlog=128 UNIX-CONNECT:${PROXY_SOCKET} 3<&- &>/dev/null &
until (: </dev/tcp/127.0.0.1/${PROXY_PORT}) 2>/dev/null; do kill -0 $! || exit; sleep 0.01; done`;
/**
 * Descriptor 3 leads to the worker. A line on it says that the sandbox stands. Its end stops everything, which
 * covers a worker that dies before --die-with-parent has taken hold.
 */
const LAUNCH = `
{ read -r -u 3; kill -KILL -1; } &>/dev/null &
echo >&3 && exec env -- "\${@:2}" "$BASH" --norc -c -- "$1" bash 3<&- </dev/null`;

/** Runs each command in new namespaces, with a file system that holds only what it was given. */
export const bubblewrap: SandboxBackend = {
  async run(command) {
    const filter = process.platform === 'linux' ? seccompFilter() : undefined;
    if (!filter) throw cannotIsolate('the default backend needs Linux on x64 or arm64');
    const variables = Object.entries(environment(command)).map(([name, value]) => `${name}=${value}`);
    const args = [
      ...(process.getuid?.() === 0 ? WITH_DEVICES_LOCKED : []),
      ...['bwrap', ...ISOLATION, '--setenv', 'PATH', PATH, '--seccomp', '4'],
      ...Object.keys(FILES).flatMap((path, index) => ['--ro-bind-data', String(5 + index), path]),
      ...(await mountsFor(command)),
      ...['--', 'bash', '--norc', '-c', (command.proxy ? BRIDGE : '') + LAUNCH, 'sandbox'],
      ...[command.script, ...variables],
    ];
    return supervise(args, [filter, ...Object.values(FILES)], command);
  },
};

function environment({ env, proxy }: SandboxCommand): Record<string, string> {
  const network = [
    ...PROXY_VARIABLES.map((name) => [name, `http://127.0.0.1:${PROXY_PORT}`]),
    ...TRUST_VARIABLES.map((name) => [name, PROXY_CERTIFICATE]),
    ['NODE_USE_ENV_PROXY', '1'],
  ];
  return {
    HOME: WORKSPACE,
    USER: 'sandbox',
    LANG: 'C.UTF-8',
    ...Object.fromEntries(proxy ? network : []),
    ...env,
  };
}

/** @param inputs What to send on the descriptors from 4 on. */
async function supervise(args: string[], inputs: (Buffer | string)[], { signal, onOutput }: SandboxCommand) {
  if (signal.aborted) return 128 + constants.signals.SIGKILL;
  const child = spawn('/bin/bash', ['--norc', '-c', THROUGH_A_PIPE, 'sandbox', ...args], {
    // A command can read the environment of bubblewrap's own process.
    env: { PATH: process.env.PATH ?? PATH },
    cwd: '/',
    stdio: Array(4 + inputs.length).fill('pipe'),
    // In a group of its own, a command outlives a Ctrl-C while the worker drains.
    detached: true,
  });
  await once(child, 'spawn').catch((error: NodeJS.ErrnoException) => {
    throw cannotIsolate(`bash could not be started (${error.code ?? messageOf(error)}). ${NEEDS}`);
  });
  const pipes = child.stdio as unknown as [Duplex, Duplex, Duplex, Duplex, ...Duplex[]];
  const [stdin, stdout, stderr, lifeline, ...feeds] = pipes;
  let started = false;
  let firstWords = '';
  // A pipe fails when the process has ended early, and its exit says why.
  for (const pipe of pipes) pipe.on('error', () => undefined);
  stdin.end();
  for (const [index, feed] of feeds.entries()) feed.end(inputs[index]).resume();
  lifeline.on('data', () => {
    started = true;
  });
  for (const stream of [stdout, stderr]) {
    stream.on('data', (bytes: Buffer) => {
      if (!started) firstWords = (firstWords + bytes).slice(0, 500);
      onOutput(bytes);
    });
  }

  function stop(): void {
    lifeline.end();
    // Once the sandbox stands, the kernel ends all of it with bubblewrap, and `cat` is left to pass on the rest.
    if (started) child.kill('SIGKILL');
    else if (child.pid && child.exitCode === null && !child.signalCode) process.kill(-child.pid, 'SIGKILL');
  }
  if (signal.aborted) stop();
  signal.addEventListener('abort', stop);
  try {
    const [code, killer] = (await once(child, 'close')) as [number | null, NodeJS.Signals];
    if (!started && !signal.aborted)
      throw cannotIsolate(`${firstWords.trim() || 'bubblewrap ended'}. ${NEEDS}`);
    return code ?? 128 + constants.signals[killer];
  } finally {
    signal.removeEventListener('abort', stop);
  }
}

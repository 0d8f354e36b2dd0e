/**
 * The default backend. Each command is started through a chain of programs:
 *
 * - bash, with `THROUGH_A_PIPE`, joins stdout and stderr in one pipe.
 * - For a worker that is root, `WITH_DEVICES_LOCKED` makes /dev read-only.
 * - bwrap creates the namespaces and the mounts. It reads the seccomp filter from descriptor 4, and `FILES`
 *   from the descriptors after that.
 * - Inside, bash runs `PROXY_BRIDGE` if the command has a proxy, and then `LAUNCH`, which starts the script.
 */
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
  ['--unshare-all', '--unshare-user', '--disable-userns'],
  ['--cap-drop', 'ALL'],
  ['--uid', '1000'],
  ['--gid', '1000'],
  ['--hostname', 'sandbox'],
  ['--new-session', '--die-with-parent', '--clearenv'],
].flat();
const FILES = {
  '/etc/passwd': `sandbox:x:1000:1000::${WORKSPACE}:/bin/bash\n`,
  '/etc/group': 'sandbox:x:1000:\n',
  '/etc/hosts': '127.0.0.1 localhost sandbox\n',
};
const PROXY_VARIABLES = ['http_proxy', 'https_proxy', 'HTTP_PROXY', 'HTTPS_PROXY'];
const TRUST_VARIABLES = [
  'SSL_CERT_FILE',
  'CURL_CA_BUNDLE',
  'GIT_SSL_CAINFO',
  'REQUESTS_CA_BUNDLE',
  'PIP_CERT',
  'NODE_EXTRA_CA_CERTS',
  'AWS_CA_BUNDLE',
];

/** Node's pipes are sockets, on which a write to /dev/stderr fails. This puts a real pipe in between. */
const THROUGH_A_PIPE = 'exec "$@" > >(exec cat) 2>&1';
/**
 * Root owns devices such as /dev/null. Without this step, a command could change their modes for the whole
 * machine.
 */
const WITH_DEVICES_LOCKED = [
  ['unshare', '--user', '--map-root-user', '--mount'],
  ['sh', '-c', 'mount -n -o remount,bind,ro /dev && exec "$@"', 'sh'],
].flat();
/** Forwards a TCP port in the sandbox to the proxy's Unix socket, and waits until that port is open. */
const PROXY_BRIDGE = `
hash socat || exit
socat TCP-LISTEN:${PROXY_PORT},bind=127.0.0.1,fork,backlog=128 UNIX-CONNECT:${PROXY_SOCKET} 3<&- &>/dev/null &
until (: </dev/tcp/127.0.0.1/${PROXY_PORT}) 2>/dev/null; do kill -0 $! || exit; sleep 0.01; done`;
/**
 * Descriptor 3 is connected to the worker. The script writes a line on it when the sandbox is ready. When the
 * worker closes the descriptor, the script kills every process, which covers a worker that dies before
 * --die-with-parent takes effect.
 */
const LAUNCH = `
{ read -r -u 3; kill -KILL -1; } &>/dev/null &
echo >&3 && exec env -- "\${@:2}" "$BASH" --norc -c -- "$1" bash 3<&- </dev/null`;

/** Runs each command in new namespaces, with a file system that contains only what the command was given. */
export const bubblewrap: SandboxBackend = {
  async run(command) {
    const filter = process.platform === 'linux' ? seccompFilter() : undefined;
    if (!filter) throw cannotIsolate('the default backend needs Linux on x64 or arm64');
    const variables = Object.entries(environment(command)).map(([name, value]) => `${name}=${value}`);
    const args = [
      process.getuid?.() === 0 ? WITH_DEVICES_LOCKED : [],
      ['bwrap', ...ISOLATION, '--setenv', 'PATH', PATH, '--seccomp', '4'],
      Object.keys(FILES).flatMap((path, index) => ['--ro-bind-data', String(5 + index), path]),
      await mountsFor(command),
      ['--', 'bash', '--norc', '-c', (command.proxy ? PROXY_BRIDGE : '') + LAUNCH, 'sandbox'],
      [command.script, ...variables],
    ].flat();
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

/**
 * Runs the chain of programs, and returns the exit code. `inputs` are written to the descriptors from 4 on.
 */
async function supervise(args: string[], inputs: (Buffer | string)[], { signal, onOutput }: SandboxCommand) {
  if (signal.aborted) return 128 + constants.signals.SIGKILL;
  const child = spawn('/bin/bash', ['--norc', '-c', THROUGH_A_PIPE, 'sandbox', ...args], {
    // A command can read the environment of bubblewrap's own process.
    env: { PATH: process.env.PATH ?? PATH },
    cwd: '/',
    stdio: Array(4 + inputs.length).fill('pipe'),
    // In a process group of its own, a command survives a Ctrl-C while the worker drains.
    detached: true,
  });
  await once(child, 'spawn').catch((error: NodeJS.ErrnoException) => {
    throw cannotIsolate(`bash could not be started (${error.code ?? messageOf(error)}). ${NEEDS}`);
  });
  const pipes = child.stdio as unknown as [Duplex, Duplex, Duplex, Duplex, ...Duplex[]];
  const [stdin, stdout, stderr, control, ...inputPipes] = pipes;
  let started = false;
  let startupOutput = '';
  // A pipe fails when the process has ended early. The process's exit is reported instead.
  for (const pipe of pipes) pipe.on('error', () => undefined);
  stdin.end();
  for (const [index, inputPipe] of inputPipes.entries()) inputPipe.end(inputs[index]).resume();
  control.on('data', () => {
    started = true;
  });
  for (const stream of [stdout, stderr]) {
    stream.on('data', (bytes: Buffer) => {
      if (!started) startupOutput = (startupOutput + bytes).slice(0, 500);
      onOutput(bytes);
    });
  }

  function stop(): void {
    control.end();
    // Once the sandbox is ready, killing bubblewrap kills everything inside, and `cat` survives to pass on
    // the remaining output.
    if (started) child.kill('SIGKILL');
    else if (child.pid && child.exitCode === null && !child.signalCode) process.kill(-child.pid, 'SIGKILL');
  }
  if (signal.aborted) stop();
  signal.addEventListener('abort', stop);
  try {
    const [code, killSignal] = (await once(child, 'close')) as [number | null, NodeJS.Signals];
    if (!started && !signal.aborted)
      throw cannotIsolate(`${startupOutput.trim() || 'bubblewrap ended'}. ${NEEDS}`);
    return code ?? 128 + constants.signals[killSignal];
  } finally {
    signal.removeEventListener('abort', stop);
  }
}

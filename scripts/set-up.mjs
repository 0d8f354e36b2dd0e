// Brings node_modules and dist up to date. This script runs before anything is installed, so it imports no package.
import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { isBuilt, recordBuild, removeStaleOutput } from './build-state.mjs';
import { whyInstall } from './install-state.mjs';

const root = fileURLToPath(new URL('..', import.meta.url));
const TSC = 'node_modules/typescript-7/bin/tsc';
const NATIVE = 'better-sqlite3';

/**
 * @param {string} message
 * @returns {never}
 */
function fail(message) {
  console.error(message);
  process.exit(1);
}

/**
 * Sends all of the command's output to stderr, because callers such as `npm pack --json` need stdout.
 *
 * @param {string} command
 * @param {string[]} args
 */
function run(command, args, shell = false) {
  return spawnSync(command, args, { cwd: root, stdio: ['ignore', 2, 2], shell }).status === 0;
}

/** @param {string[]} args */
function npm(...args) {
  // npm passes its flags on through the environment, but even `npm pack --dry-run` needs a real install.
  return run('npm', [...args, '--dry-run=false'], process.platform === 'win32');
}

/** Returns false if install scripts were blocked, or if the module was built for another version of Node. */
function nativeModuleLoads() {
  const open = `new (require('${NATIVE}'))(':memory:').close()`;
  return spawnSync(process.execPath, ['--input-type=commonjs', '-e', open], { cwd: root }).status === 0;
}

function install() {
  const reason = whyInstall(root);
  if (reason) {
    console.error(`Installing dependencies, because ${reason}.`);
    console.error(`Where ${NATIVE} has no prebuilt binary, it compiles in silence for about two minutes.`);
    if (!npm('ci', '--include=dev', '--include=optional', '--no-audit', '--no-fund')) {
      fail(`The install failed. To compile ${NATIVE}, it needs Python, make and a C++ compiler.`);
    }
  }
  if (nativeModuleLoads()) return;
  console.error(`Rebuilding ${NATIVE}, because it does not load on Node ${process.versions.node}.`);
  if (!npm('rebuild', NATIVE) || !nativeModuleLoads()) {
    fail(
      `${NATIVE} does not load. If install scripts are off, run: npm rebuild ${NATIVE} --ignore-scripts=false`,
    );
  }
}

function build() {
  if (isBuilt(root)) return;
  console.error('Building dist.');
  removeStaleOutput(root);
  const steps = [[TSC, '--noEmitOnError'], ['scripts/build-console.mjs']];
  recordBuild(root, () => steps.every((args) => run(process.execPath, args)) || fail('The build failed.'));
}

const [major = 0, minor = 0] = process.versions.node.split('.').map(Number);
if (major < 20 || (major === 20 && minor < 19)) {
  fail(`Perdure needs Node 20.19 or later, and this is ${process.versions.node}.`);
}

// When npm runs this script during an install, a second install would undo what the user asked npm to install.
const { npm_lifecycle_event: event, npm_command: command = '' } = process.env;
const duringInstall = event === 'prepare' && !['pack', 'publish', 'run', 'run-script'].includes(command);
if (!duringInstall) install();
if (existsSync(`${root}/${TSC}`)) build();
else console.error('dist is not built, because the dev dependencies were left out.');

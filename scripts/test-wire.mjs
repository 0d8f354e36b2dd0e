// Replays recorded replies and checks requests against the providers' schemas.
// Usage: npm run test:wire -- <folder that holds wire/ and specs/> [vitest arguments]
import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';

const [given, ...vitestArgs] = process.argv.slice(2);
const folder = given && resolve(process.env.INIT_CWD ?? '.', given);
if (!folder || !['wire', 'specs'].every((name) => existsSync(join(folder, name)))) {
  console.error('Give a folder that holds wire/ and specs/: npm run test:wire -- <folder>');
  process.exit(2);
}

const root = fileURLToPath(new URL('..', import.meta.url));
const vitest = [
  'node_modules/vitest/vitest.mjs',
  'run',
  '--config',
  'test/wire/vitest.config.ts',
  ...vitestArgs,
];
const env = { ...process.env, WIRE_FOLDER: folder };
process.exit(spawnSync(process.execPath, vitest, { cwd: root, env, stdio: 'inherit' }).status ?? 1);

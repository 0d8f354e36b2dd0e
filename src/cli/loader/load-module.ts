import { stat } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { createJiti, type Jiti } from 'jiti';
import { invalidDefinition, messageOf } from '../../agent/types/errors.js';
import { cacheDirectory } from '../../config/config.js';
import { tsconfigFor } from '../../files/tsconfig.js';
import { messageWithLocation } from '../process/failure.js';
import { compileIfNeeded } from './compile.js';
import { createImportResolver } from './import-resolver.js';

const EXTENSIONS = ['.js', '.mjs', '.cjs', '.ts', '.tsx', '.mts', '.cts', '.mtsx', '.ctsx', '.jsx', '.json'];
/** jiti has no hook for resolution, so each module starts by wrapping the two functions that it imports with. */
const REDIRECT_IMPORTS =
  '[require, jitiImport] = [require, jitiImport].map((load) => require("perdure:imports").redirect(load, __filename));';
/** Matches what must stay first in a module: its shebang, which jiti has made a comment, and its "use strict". */
const PROLOGUE = /^(\/\/ #!.*\n)?(\s*["']use strict["'];)?/;

/** Runs a user's TypeScript or JavaScript file, and returns what it exports. */
export async function loadModule(file: string): Promise<Record<string, unknown>> {
  const path = resolve(file);
  const found = await stat(path).catch(() => undefined);
  if (!found) invalidDefinition(`${file} does not exist.`);
  if (found.isDirectory()) invalidDefinition(`${file} is a folder. Name a file in it.`);

  try {
    return await createLoader(path).import(path);
  } catch (error) {
    invalidDefinition(
      `${file} cannot be loaded: ${messageWithLocation(error).replace(/\s*Require stack:.*/s, '')}`,
    );
  }
}

function createLoader(path: string): Jiti {
  const tsconfig = tryReadTsconfig(path);
  const options = tsconfig && (tsconfig.config.compilerOptions ?? {});
  // The default cache may be the shared temporary folder, where another user could plant code.
  const plain = createJiti(path, { extensions: EXTENSIONS, fsCache: join(cacheDirectory(), 'jiti') });
  const resolveImport = createImportResolver(plain, tsconfig);
  const redirect = (load: (specifier: string, ...rest: unknown[]) => unknown, importer: string) =>
    Object.assign(
      (specifier: string, ...rest: unknown[]) => load(resolveImport(specifier, importer), ...rest),
      load,
    );

  return createJiti(path, {
    alias: aliasesForMissingPackages(path),
    nativeModules: ['perdure', 'zod'],
    extensions: EXTENSIONS,
    virtualModules: { 'perdure:imports': { redirect } },
    // Only jiti's own step is cached, so that a change in tsconfig.json takes effect.
    fsCache: false,
    transform({ source, filename = path, ts, async }) {
      const compiled = compileIfNeeded(source, filename, options);
      const input = compiled === undefined ? { source, ts } : { source: compiled, ts: false };
      const code = plain.transform({ ...input, filename, async });
      return { code: code.replace(PROLOGUE, `$&${REDIRECT_IMPORTS}`) };
    },
  });
}

/**
 * Warns of a tsconfig.json that cannot be read, and goes on without it. A production install often lacks the
 * package that it extends, and most files load without it.
 */
function tryReadTsconfig(path: string): ReturnType<typeof tsconfigFor> {
  try {
    return tsconfigFor(path);
  } catch (error) {
    process.emitWarning(`The tsconfig.json of ${path} is not applied: ${messageOf(error)}`, 'PerdureWarning');
    return undefined;
  }
}

/** Returns aliases to the CLI's own Perdure and zod, for a file that cannot resolve those packages itself. */
function aliasesForMissingPackages(path: string): Record<string, string> {
  const { exports } = createRequire(import.meta.url)('../../../package.json');
  const entries = Object.keys(exports).map((entry) => `perdure${entry.slice(1)}`);
  const missing = [
    ...(resolves('perdure', path) ? [] : entries),
    ...(resolves('zod', path) ? [] : ['zod', 'zod/v4']),
  ];
  return Object.fromEntries(missing.map((name) => [name, fileURLToPath(import.meta.resolve(name))]));
}

function resolves(name: string, from: string): boolean {
  try {
    return Boolean(createRequire(from).resolve(name));
  } catch {
    return false;
  }
}

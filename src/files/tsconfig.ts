import { dirname, join, resolve } from 'node:path';
import { createFilesMatcher, findTsconfig, parseTsconfig, type TsConfigResult } from 'get-tsconfig';

/**
 * Finds the `tsconfig.json` or `jsconfig.json` that applies to a file, with its `extends` resolved. In Vite's
 * templates the nearest config has only `references`, so the referenced configs are searched too. Throws if a
 * config cannot be read.
 */
export function tsconfigFor(file: string): TsConfigResult | undefined {
  const [nearest] = ['tsconfig.json', 'jsconfig.json']
    .flatMap((name) => findTsconfig(dirname(file), name) ?? [])
    .sort((a, b) => dirname(b).length - dirname(a).length);
  if (!nearest) return undefined;
  const root = read(nearest);
  if (includes(root, file)) return root;
  const referenced = (root.config.references ?? []).map(({ path }) =>
    read(resolve(dirname(nearest), path.endsWith('.json') ? path : join(path, 'tsconfig.json'))),
  );
  return (
    referenced.find((project) => includes(project, file)) ??
    [root, ...referenced].find(({ config }) => config.compilerOptions?.paths) ??
    root
  );
}

function read(path: string): TsConfigResult {
  return { path, config: parseTsconfig(path) };
}

function includes(project: TsConfigResult, file: string): boolean {
  return Boolean(createFilesMatcher(project)(file));
}

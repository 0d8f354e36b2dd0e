/**
 * Finds the files that TypeScript finds and jiti does not. jiti's own `tsconfigPaths` reads only a file that is named
 * `tsconfig.json`, which in a project with references is the wrong one.
 */
import { readFileSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { dirname } from 'node:path';
import { pathToFileURL } from 'node:url';
import { createPathsMatcher, findTsconfig, type TsConfigResult } from 'get-tsconfig';
import type { Jiti } from 'jiti';

/** Returns a function that gives the file for an import, or else the specifier as it was. */
export function importResolver(jiti: Jiti, tsconfig: TsConfigResult | undefined) {
  const aliasesOf = tsconfig && createPathsMatcher(tsconfig);
  return (specifier: string, importer: string): string => {
    if (isBuiltin(specifier) || /[\\/]node_modules[\\/]/.test(importer)) return specifier;
    const find = (path: string) =>
      jiti.esmResolve(path, { parentURL: pathToFileURL(importer), try: true }) ??
      jiti.esmResolve(path.replace(/\.jsx?$/, '.tsx'), { parentURL: pathToFileURL(importer), try: true });
    const candidates = [
      ...(aliasesOf?.(specifier) ?? []),
      ...(/^\..*\.jsx?$/.test(specifier) ? [specifier] : []),
      ...(specifier.startsWith('#') && !find(specifier) ? packageImportsOf(specifier, importer) : []),
    ];
    // An alias for a declaration file only gives types to a package.
    return candidates.map(find).find((found) => found && !/\.d\.[cm]?ts$/.test(found)) ?? specifier;
  };
}

/** The `imports` of package.json may name a `.js` file whose source is TypeScript. They are patterns like `paths`. */
function packageImportsOf(specifier: string, importer: string): string[] {
  const path = findTsconfig(dirname(importer), 'package.json');
  if (!path) return [];
  const imports = Object.entries(JSON.parse(readFileSync(path, 'utf8').trim()).imports ?? {});
  const paths = Object.fromEntries(
    imports.flatMap(([pattern, target]) => (typeof target === 'string' ? [[pattern, [target]]] : [])),
  );
  return (
    createPathsMatcher({ path, config: { compilerOptions: { baseUrl: '.', paths } } })?.(specifier) ?? []
  );
}

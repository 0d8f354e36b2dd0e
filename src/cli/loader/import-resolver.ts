/**
 * Resolves the imports that TypeScript can resolve and jiti cannot. jiti's own `tsconfigPaths` option reads only a
 * file named `tsconfig.json`, which is the wrong file in a project with references.
 */
import { readFileSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { dirname } from 'node:path';
import { pathToFileURL } from 'node:url';
import { createPathsMatcher, findTsconfig, type TsConfigResult } from 'get-tsconfig';
import type { Jiti } from 'jiti';

/** Returns a function that resolves an import to a file. It returns the specifier unchanged if it finds none. */
export function createImportResolver(jiti: Jiti, tsconfig: TsConfigResult | undefined) {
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
    // An alias to a declaration file only supplies the types of a package, so it is skipped.
    return candidates.map(find).find((found) => found && !/\.d\.[cm]?ts$/.test(found)) ?? specifier;
  };
}

/**
 * An entry in the `imports` of package.json may name a `.js` file whose source is TypeScript. The entries are
 * patterns like those in tsconfig's `paths`, so the same matcher reads them.
 */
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

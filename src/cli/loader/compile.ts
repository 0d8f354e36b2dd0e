/**
 * jiti's own compiler keeps line numbers, but it does not read `tsconfig.json` and cannot decorate a field. So a
 * file whose meaning depends on compiler options is first compiled with swc. Other files go straight to jiti.
 */
import { createRequire } from 'node:module';
import type * as Swc from '@swc/core';
import type { TsConfigJson } from 'get-tsconfig';

type CompilerOptions = TsConfigJson.CompilerOptions;

/** The options for a file that has no `tsconfig.json`. */
const DEFAULTS: CompilerOptions = { experimentalDecorators: true, emitDecoratorMetadata: true };

/**
 * Compiles a file that has JSX, decorators, or class fields with assignment semantics. Returns nothing for any
 * other file.
 */
export function compileIfNeeded(source: string, filename: string, options = DEFAULTS): string | undefined {
  const hasJsx = /\.[cm]?[jt]sx$/.test(filename);
  const isTypeScript = /\.[cm]?tsx?$/.test(filename);
  if (!hasJsx && !(isTypeScript && /\bclass\b/.test(source))) return undefined;

  // jiti compiles synchronously, so swc cannot be loaded with `import()`.
  const swc: typeof Swc = createRequire(import.meta.url)('@swc/core');
  const parser = { syntax: 'typescript', tsx: hasJsx, decorators: true } as const;
  const defineFields =
    options.useDefineForClassFields ?? !/^es([356]|201\d|202[01])$/i.test(options.target ?? '');
  if (!hasJsx) {
    const nodes = nodeTypesIn(() => swc.parseSync(source, parser));
    if (!nodes.has('Decorator') && (defineFields || !nodes.has('ClassProperty'))) return undefined;
  }
  const legacy = options.experimentalDecorators === true;
  return swc.transformSync(source, {
    filename,
    swcrc: false,
    isModule: 'unknown',
    jsc: {
      parser,
      target: 'es2022',
      keepClassNames: true,
      experimental: { keepImportAttributes: true },
      transform: {
        useDefineForClassFields: defineFields,
        ...(legacy
          ? { legacyDecorator: true, decoratorMetadata: options.emitDecoratorMetadata === true }
          : { decoratorVersion: '2023-11' }),
        react:
          options.jsx === 'react'
            ? { runtime: 'classic', pragma: options.jsxFactory, pragmaFrag: options.jsxFragmentFactory }
            : { runtime: 'automatic', importSource: options.jsxImportSource },
      },
    },
  }).code;
}

/**
 * Returns the types of the nodes in a syntax tree. The set is empty if the file does not parse, which jiti then
 * reports.
 */
function nodeTypesIn(parse: () => object): Set<unknown> {
  const types = new Set<unknown>();
  const visit = (node: unknown): void => {
    if (typeof node !== 'object' || node === null) return;
    types.add(Reflect.get(node, 'type'));
    Object.values(node).forEach(visit);
  };
  try {
    visit(parse());
  } catch {
    return new Set();
  }
  return types;
}

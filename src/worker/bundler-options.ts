/**
 * Configures Temporal's bundler to include Perdure's workflows, either alone or beside those of a host. The host is an
 * application that adds Perdure to its own Temporal worker with the plugin.
 */
import { createRequire } from 'node:module';
import { dirname, extname, join, resolve, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { BundleOptions } from '@temporalio/worker';
import type { Agent } from '../agent/define/agent.js';
import { tsconfigFor } from '../files/tsconfig.js';

type Webpack = Parameters<NonNullable<BundleOptions['webpackConfigHook']>>[0];
type Compiler = Parameters<Extract<NonNullable<Webpack['plugins']>[number], (...args: never[]) => void>>[0];
type Compilation = ReturnType<Compiler['newCompilation']>;

const HERE = fileURLToPath(import.meta.url);
/** The extension is `.js` in the published package, and `.ts` when it runs from source. */
const ownModule = (name: string) => join(dirname(dirname(HERE)), name + extname(HERE));
const from = (path: string) => `from ${JSON.stringify(path)};`;

/** The `workflowsPath` of a worker with no workflows but Perdure's. The bundler only needs it to exist. */
export const NO_WORKFLOWS = ownModule('workflow');

/** Modules that have no state, so that `createWorker` can load them once for all runs. */
export function sharedModulesFor(agents: readonly Agent[]): string[] {
  const hasFlows = agents.some(({ runtime }) => runtime.flow);
  return [ownModule('workflow'), ...(hasFlows ? [] : [ownModule('workflows/sdk-workarounds/no-stacks')])];
}

export function workflowTypesOf(agents: readonly Agent[]): string[] {
  return ['agentRun', ...agents.flatMap(({ name, runtime }) => (runtime.flow ? name : [])).sort()];
}

/** The text that a bundle contains if it includes this workflow type. */
export function bundleMarkerOf(type: string): string {
  return `[perdure workflow ${type}]`;
}

/**
 * The source of the bundle's entry module. Each function that the module exports is a workflow type. A flow's module
 * may export further workflows, such as child workflows.
 */
export function entryFor(agents: readonly Agent[], host?: string): string {
  const flows = agents.flatMap(({ name, runtime: { flow } }) => {
    const path = flow && from(resolve(flow.path));
    return path ? [`export * ${path}`, `import { ${name} as $${name} } ${path} void $${name};`] : [];
  });
  return [
    // `export *` leaves out a default export, which Temporal runs for any type that it does not know.
    ...(host
      ? [
          `export * ${from(host)} import * as host ${from(host)}`,
          "const given = Reflect.get(host, 'default'); export default given?.default ?? given;",
        ]
      : []),
    `export { agentRun } ${from(ownModule('workflow'))}`,
    ...new Set(flows.sort()),
    `export const __perdure = ${JSON.stringify(workflowTypesOf(agents).map(bundleMarkerOf))};`,
  ].join('\n');
}

function converterFor(types: string[], host?: string): string {
  return [
    `import { lenientIn } ${from(ownModule('workflows/sdk-workarounds/payload-converter'))}`,
    host ? `import { payloadConverter as base } ${from(host)}` : 'const base = undefined;',
    `export const payloadConverter = lenientIn(${JSON.stringify(types)}, base);`,
  ].join('\n');
}

/** Adds `agentRun` and the flows among `agents` to what `options` bundle. It writes no file. */
export function addWorkflows(agents: readonly Agent[], options: BundleOptions): BundleOptions {
  const { workflowsPath, payloadConverterPath, webpackConfigHook = (config) => config } = options;
  const types = workflowTypesOf(agents);
  const host = workflowsPath === NO_WORKFLOWS ? undefined : resolve(workflowsPath);
  const entry = entryFor(agents, host);
  const converter = converterFor(types, payloadConverterPath);
  const sdk = resolverFor(workflowsPath);
  return {
    ...options,
    webpackConfigHook(config) {
      // Every module resolves to the same copy of Perdure and of the SDK, whatever is installed beside that module.
      const singleCopies = {
        'perdure/workflow$': ownModule('workflow'),
        '@temporalio/workflow$': sdk('@temporalio/workflow'),
      };
      const installed = join(sdk('@temporalio/workflow/package.json'), '../../..');
      const { alias, modules = [] } = config.resolve ?? {};
      config.resolve = {
        ...config.resolve,
        alias: { ...alias, ...singleCopies },
        modules: [...modules, installed],
      };
      // The sandbox cannot load a second file, so a module that is loaded with `import()` goes into the bundle too.
      config.output = { ...config.output, asyncChunks: false };
      config.module?.rules?.push(...aliasRulesFor(agents));
      const [entryPoint] = [config.entry].flat();
      config.plugins?.push({
        apply({ hooks }) {
          hooks.normalModuleFactory.tap('perdure', (factory) =>
            factory.hooks.beforeResolve.tap('perdure', (wanted) => {
              if (wanted.request === '__temporal_custom_payload_converter')
                wanted.request = inline(converter);
              else if (wanted.request === workflowsPath && wanted.contextInfo.issuer === entryPoint)
                wanted.request = inline(entry);
            }),
          );
          // A name clash must fail the build. Otherwise the flow's runs would execute the other workflow of that name.
          hooks.afterCompile.tap('perdure', (compilation) => {
            const clashing = types.find(
              (type) => type !== 'agentRun' && hasNameClash(type, compilation, host),
            );
            if (clashing)
              compilation.errors.unshift(
                new Error(`Flow "${clashing}" has the name of another workflow. Rename one.`),
              );
          });
        },
      });
      return webpackConfigHook(config);
    },
  };
}

/** Makes the `paths` and `baseUrl` of each flow's tsconfig.json apply to the files of its project. */
function aliasRulesFor(agents: readonly Agent[]) {
  const files = agents.flatMap(({ runtime: { flow } }) =>
    flow ? (aliasesFileOf(resolve(flow.path)) ?? []) : [],
  );
  // Where projects are nested, the last rule wins.
  return [...new Set(files)]
    .sort((a, b) => dirname(a).length - dirname(b).length)
    .map((configFile) => ({
      include: join(dirname(configFile), sep),
      exclude: [/node_modules/, join(dirname(dirname(HERE)), sep)],
      resolve: { tsconfig: { configFile } },
    }));
}

function aliasesFileOf(module: string): string | undefined {
  try {
    const tsconfig = tsconfigFor(module);
    const { paths, baseUrl } = tsconfig?.config.compilerOptions ?? {};
    return paths || baseUrl ? tsconfig?.path : undefined;
  } catch {
    // A flow that uses no alias needs no tsconfig.json, and the bundler reports an alias that it cannot resolve.
    return undefined;
  }
}

/** Webpack itself notices when two ES modules export different things under one name, but not when one is CommonJS. */
function hasNameClash(
  name: string,
  { warnings, errors, modules, moduleGraph }: Compilation,
  host?: string,
): boolean {
  const clashes = ({ message }: Error) =>
    message.includes('conflicting star exports') && message.includes(`'${name}'`);
  if ([...warnings, ...errors].some(clashes)) return true;
  const hostModule = [...modules].find((module) => host && Reflect.get(module, 'rawRequest') === host);
  if (!hostModule || hostModule.buildMeta?.exportsType === 'namespace') return false;
  return moduleGraph.isExportProvided(hostModule, name) === true;
}

function inline(source: string): string {
  return `data:text/javascript;base64,${Buffer.from(source).toString('base64')}`;
}

/** A bundle must match its worker, so a host's copy of the SDK comes before Perdure's. */
function resolverFor(workflowsPath: string): (name: string) => string {
  const paths = [resolve(workflowsPath), HERE];
  return (name) => createRequire(HERE).resolve(name, { paths });
}

import { createHash, randomUUID } from 'node:crypto';
import { mkdir, readFile, rename, writeFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { bundleWorkflowCode, DefaultLogger } from '@temporalio/worker';
import type { Agent } from '../agent/define/agent.js';
import { invalidDefinition, messageOf } from '../agent/types/errors.js';
import { cacheDirectory } from '../config/config.js';
import { addWorkflows, entryFor, NO_WORKFLOWS, sharedModulesFor } from './bundler-options.js';

const require = createRequire(import.meta.url);

/** A bundle, and the hash of each file that went into it. */
interface CachedBundle {
  code: string;
  sources: Record<string, string>;
}

/**
 * Bundles the code for Temporal's sandbox, including the workflows of the flows among `agents`. The bundle is cached
 * until a source file changes.
 */
export async function workflowBundle(
  agents: readonly Agent[] = [],
  failureConverterPath?: string,
): Promise<{ code: string }> {
  const entry = entryFor(agents);
  const versions = ['worker', 'workflow'].map((name) => require(`@temporalio/${name}/package.json`).version);
  const path = join(
    cacheDirectory(),
    `workflow-${hashOf(`${versions}\n${entry}\n${sharedModulesFor(agents)}\n${failureConverterPath}`)}.json`,
  );
  const cached = await readFile(path, 'utf8')
    .then(parseIfCurrent)
    .catch(() => undefined);
  if (cached) return { code: cached.code };

  const built = await build(agents, failureConverterPath);
  // Renaming is atomic, so a worker that starts at the same moment never reads half a bundle. A failure to write, as in
  // a read-only container, is ignored: the next start just builds the bundle again.
  const temporary = `${path}.${randomUUID()}`;
  await mkdir(dirname(path), { recursive: true, mode: 0o700 })
    .then(() => writeFile(temporary, JSON.stringify(built), { flush: true }))
    .then(() => rename(temporary, path))
    .catch(() => undefined);
  return { code: built.code };
}

async function parseIfCurrent(text: string): Promise<CachedBundle | undefined> {
  const built: CachedBundle = JSON.parse(text);
  const now = await hashFiles(Object.keys(built.sources));
  return Object.entries(built.sources).every(([file, hash]) => now[file] === hash) ? built : undefined;
}

async function build(
  agents: readonly Agent[],
  failureConverterPath: string | undefined,
): Promise<CachedBundle> {
  const problems: string[] = [];
  let files: string[] = [];
  const options = addWorkflows(agents, {
    workflowsPath: NO_WORKFLOWS,
    failureConverterPath,
    preloadModules: sharedModulesFor(agents),
    logger: new DefaultLogger('ERROR', () => undefined),
    webpackConfigHook(config) {
      config.plugins?.push({
        apply: (compiler) =>
          compiler.hooks.done.tap('perdure', ({ compilation }) => {
            files = [...compilation.fileDependencies].filter((file) => /\.[cm]?[jt]sx?$|\.json$/.test(file));
            problems.push(...compilation.errors.map(messageOf));
          }),
      });
      return config;
    },
  });
  try {
    const { code } = await bundleWorkflowCode(options);
    return { code, sources: await hashFiles(files) };
  } catch (error) {
    return invalidDefinition(`The workflows cannot be bundled: ${explain(problems[0] ?? messageOf(error))}`);
  }
}

function explain(problem: string): string {
  const needsNode = /node:|disallowed modules/.test(problem);
  const advice = needsNode
    ? " A flow's module runs in Temporal's sandbox, so it must import its definition with `import type`."
    : '';
  return `${problem
    .split('\n')
    .slice(0, 4)
    .join(' ')
    .replace(/ in '[^']*'/, '')}${advice}`;
}

/** A file that cannot be read is left out. */
async function hashFiles(files: string[]): Promise<Record<string, string>> {
  const hashes: Record<string, string> = {};
  await Promise.all(
    files.map((file) =>
      readFile(file).then(
        (bytes) => Object.assign(hashes, { [file]: hashOf(bytes) }),
        () => undefined,
      ),
    ),
  );
  return hashes;
}

function hashOf(data: string | Buffer): string {
  return createHash('sha256').update(data).digest('hex').slice(0, 24);
}

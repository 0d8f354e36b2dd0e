import { createHash, randomUUID } from 'node:crypto';
import { mkdir, readdir, readFile, rename, writeFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { dirname, extname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { bundleWorkflowCode, DefaultLogger } from '@temporalio/worker';
import { cacheDirectory } from '../config.js';

const HERE = fileURLToPath(import.meta.url);
const ROOT = dirname(dirname(HERE));
/** `.js` in the published package, and `.ts` when it runs from source. */
const EXTENSION = extname(HERE);

/** The workflow's code for Temporal's sandbox: built against the installed SDK on first use, then cached. */
export async function workflowBundle(): Promise<{ code: string }> {
  const path = join(cacheDirectory(), `workflow-${await fingerprint()}.js`);
  const cached = await readFile(path, 'utf8').catch(() => undefined);
  if (cached) return { code: cached };

  const { code } = await bundleWorkflowCode({
    workflowsPath: join(ROOT, 'workflows', `entry${EXTENSION}`),
    payloadConverterPath: join(ROOT, 'workflows', `payload-converter${EXTENSION}`),
    logger: new DefaultLogger('ERROR'),
  });
  // Renaming is atomic, so a worker that starts at the same moment never reads half a bundle.
  // A cache that cannot be written, as in a read-only container, only costs the next start its time.
  const draft = `${path}.${randomUUID()}`;
  await mkdir(dirname(path), { recursive: true, mode: 0o700 })
    .then(() => writeFile(draft, code, { flush: true }))
    .then(() => rename(draft, path))
    .catch(() => undefined);
  return { code };
}

/** Changes whenever the bundle would: with the SDK's versions, or with any source that it may include. */
async function fingerprint(): Promise<string> {
  const hash = createHash('sha256');
  const require = createRequire(HERE);
  for (const name of ['worker', 'workflow'])
    hash.update(`${require(`@temporalio/${name}/package.json`).version}\n`);
  for (const folder of ['workflows', 'agent']) {
    const files = await readdir(join(ROOT, folder), { recursive: true });
    for (const file of files.filter((name) => name.endsWith(EXTENSION)).sort()) {
      hash.update(await readFile(join(ROOT, folder, file)));
    }
  }
  return hash.digest('hex').slice(0, 24);
}

/** Routes that read artifacts. A caller may see an artifact if it may see the run that saved it. */
import { z } from 'zod';
import { jsonSchema } from '../../agent/define/schemas.js';
import type { Artifact } from '../../agent/types/artifacts.js';
import type { Origin } from '../../agent/types/memory.js';
import type { FilePart } from '../../agent/types/messages.js';
import { notFound } from '../http-error.js';
import { MAX_PAGE, pageQuery, pageSchema, visiblePage } from '../pages.js';
import { artifactSchema, originSchema } from '../response-schemas.js';
import { ok, type RouteContext, route } from '../route.js';

const versionOf = (text: string) => (/^[1-9]\d{0,8}$/.test(text) ? Number(text) : undefined);
const missing = (id: string) => notFound(`There is no artifact "${id}".`);

/**
 * Returns a version's lineage, if the caller may see that version. This check does not read the artifact's
 * value.
 */
async function lineageOf({ client, access }: RouteContext, name: string, given: string) {
  const version = versionOf(given);
  const lineage = version && (await client.artifacts.lineage(name, { version, limit: MAX_PAGE }));
  if (lineage && (await access.canSee(lineage.artifact.by))) return lineage;
  throw missing(`${name}@${given}`);
}

async function load(ctx: RouteContext<'name' | 'version'>): Promise<Artifact> {
  const { name, version, id } = (await lineageOf(ctx, ctx.params.name, ctx.params.version)).artifact;
  return (await ctx.client.artifacts.load(name, { version })) ?? Promise.reject(missing(id));
}

async function filterVisible<Item>(
  { access }: RouteContext,
  items: Item[],
  originOf: (item: Item) => Origin,
): Promise<Item[]> {
  const visibleItems: Item[] = [];
  for (const item of items) if (await access.canSee(originOf(item))) visibleItems.push(item);
  return visibleItems;
}

/** Sends an artifact as an attachment, so that a browser never shows it as a page of this site. */
function download({ name, kind, value }: Artifact): Response {
  const file = kind === 'file' ? (value as FilePart) : undefined;
  const fileName = encodeURIComponent((file?.name ?? name).toWellFormed()).replace(/['()*]/g, '_');
  const type = file?.mediaType ?? 'application/json';
  return new Response(file ? Buffer.from(file.data, 'base64') : JSON.stringify(value), {
    headers: {
      'content-type': /^[\w.+-]+\/[\w.+-]+$/.test(type) ? type : 'application/octet-stream',
      'content-disposition': `attachment; filename*=UTF-8''${fileName}`,
    },
  });
}

export const ARTIFACT_ROUTES = [
  route({
    method: 'GET',
    path: '/v1/artifacts',
    id: 'listArtifacts',
    summary: 'List versions of artifacts, newest first',
    role: 'view',
    query: z.strictObject({ name: z.string().optional(), run: z.string().optional(), ...pageQuery }),
    responses: ok('A page of versions.', pageSchema(artifactSchema)),
    async handle(ctx) {
      const { name, run, ...page } = ctx.query;
      if (run !== undefined && !(await ctx.access.canSee({ runId: run }))) await ctx.access.run(run, 'view');
      if (page.after !== undefined) {
        const at = page.after.lastIndexOf('@');
        await lineageOf(ctx, page.after.slice(0, at), page.after.slice(at + 1));
      }
      return visiblePage(
        page,
        ctx.request.signal,
        (next) => ctx.client.artifacts.list({ ...next, name, run }),
        ({ by }) => ctx.access.canSee(by),
      );
    },
  }),
  route({
    method: 'GET',
    path: '/v1/artifacts/{name}/{version}',
    id: 'showArtifact',
    summary: 'Show a version of an artifact, with its value',
    role: 'view',
    responses: ok(
      "The artifact. A file's value has its bytes in base64.",
      artifactSchema.extend({ value: jsonSchema }),
    ),
    handle: load,
  }),
  route({
    method: 'GET',
    path: '/v1/artifacts/{name}/{version}/content',
    id: 'downloadArtifact',
    summary: 'Download a version of an artifact',
    role: 'view',
    responses: { 200: { description: 'Its bytes, or its JSON.', type: '*/*' } },
    handle: async (ctx) => download(await load(ctx)),
  }),
  route({
    method: 'GET',
    path: '/v1/artifacts/{name}/{version}/lineage',
    id: 'showLineage',
    summary: 'Show what a version was made from, and the first 1,000 runs to load it',
    role: 'view',
    responses: ok(
      'Its lineage.',
      z.object({
        artifact: artifactSchema,
        inputs: z.array(artifactSchema),
        loadedBy: z.array(originSchema.extend({ at: z.iso.datetime() })),
      }),
    ),
    async handle(ctx) {
      const { artifact, inputs, loadedBy } = await lineageOf(ctx, ctx.params.name, ctx.params.version);
      return {
        artifact,
        inputs: await filterVisible(ctx, inputs, ({ by }) => by),
        loadedBy: await filterVisible(ctx, loadedBy, (origin) => origin),
      };
    },
  }),
];

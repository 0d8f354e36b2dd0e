import type {
  Artifact,
  ArtifactChoice,
  Artifacts,
  RunArtifacts,
  SaveOptions,
} from '../../agent/types/artifacts.js';
import { canonicalJson, isObject, type Json } from '../../agent/types/json.js';
import type { FilePart } from '../../agent/types/messages.js';
import { isFile } from '../../agent/types/messages.js';
import type { Schema } from '../../agent/types/schema-types.js';
import { file, MAX_FILE_BYTES } from '../../files/file.js';
import { anyValue, parseOrThrow } from '../../schema/options.js';
import { toCheck } from '../../schema/schema.js';
import {
  checkLabel,
  DEFAULT_PAGE_SIZE,
  exactJson,
  invalid,
  labelOption,
  pageSizeOption,
  storageOptionsSchema,
  wholeNumberOption,
} from '../../schema/storage-input.js';
import {
  type ArtifactRow,
  countLoads,
  findArtifact,
  findArtifactByWriteId,
  findLoad,
  insertLoad,
  listArtifacts,
  readLineage,
  toSummary,
} from '../../store/records/artifacts.js';
import type { Store } from '../../store/store.js';
import type { Db } from '../../store/tables.js';
import { type IdempotencyScope, withWriteId } from '../idempotency/idempotency-scope.js';

type LoadOptions = ArtifactChoice & { schema?: Schema };
type ArtifactBody = Pick<ArtifactRow, 'kind' | 'type' | 'bytes'> & { value: Json | FilePart };

const choiceFields = { version: wholeNumberOption(1), run: labelOption };
const loadOptionsSchema = storageOptionsSchema<LoadOptions>({ ...choiceFields, schema: anyValue });
const lineageOptionsSchema = storageOptionsSchema<Parameters<Artifacts['lineage']>[1]>({
  ...choiceFields,
  limit: pageSizeOption,
  after: labelOption,
});
const listOptionsSchema = storageOptionsSchema<Parameters<Artifacts['list']>[0]>({
  name: labelOption,
  run: labelOption,
  limit: pageSizeOption,
  after: anyValue,
});
const saveOptionsSchema = storageOptionsSchema<SaveOptions<unknown>>({
  schema: anyValue,
  type: anyValue,
  idempotencyKey: labelOption,
});

export function clientArtifacts(store: Store): Artifacts {
  return {
    load: createLoad(store),
    async list(options = {}) {
      parseOrThrow(listOptionsSchema, options, 'artifacts.list', 'invalid_input');
      const { limit = DEFAULT_PAGE_SIZE } = options;
      return store.read((db) => listArtifacts(db, { ...options, limit }));
    },
    async lineage(name, options = {}) {
      checkLabel("An artifact's name", name);
      parseOrThrow(lineageOptionsSchema, options, 'artifacts.lineage', 'invalid_input');
      const { version, run, after, limit = DEFAULT_PAGE_SIZE } = options;
      return store.read(async (db) => {
        const row = await findArtifact(db, name, { version, run });
        return row && readLineage(db, row, { limit, after });
      });
    },
  };
}

export function runArtifacts(store: Store, idempotency: IdempotencyScope): RunArtifacts {
  async function append(db: Db, name: string, { value, ...body }: ArtifactBody, writeId: string) {
    await idempotency.callSite.checkNotSuperseded(db);
    const origin = await idempotency.callSite.origin(db);
    const row = {
      ...body,
      name,
      version: ((await findArtifact(db, name))?.version ?? 0) + 1,
      value: await store.content.put(db, { value }),
      write_id: writeId,
      run_id: origin.runId,
      origin: JSON.stringify(origin),
      loads: await countLoads(db, origin.runId),
      at: new Date().toISOString(),
    };
    return db.insertInto('artifacts').values(row).returningAll().executeTakeFirstOrThrow();
  }

  return {
    load: createLoad(store, idempotency),
    async save(name: string, given: unknown, options: SaveOptions<Schema | undefined> = {}) {
      checkLabel("An artifact's name", name);
      parseOrThrow(saveOptionsSchema, options, 'artifacts.save', 'invalid_input');
      const { schema, idempotencyKey } = options;
      const what = `The artifact "${name}"`;
      const detected = toBody(what, given);
      const body = { ...detected, type: options.type ?? detected.type };
      if (body.type !== undefined) checkLabel('type', body.type);

      return withWriteId(idempotency, ['artifact', name], idempotencyKey, async (next) => {
        // The schema's input is stored, and not its output, so that a load applies the schema's transforms only
        // once.
        if (schema !== undefined) await parseWithSchema(what, structuredClone(body.value), schema);
        const writeId = next.writeId as string;
        const { row, earlierBody } = await store.write(async (db) => {
          const earlierSave = await findArtifactByWriteId(db, writeId);
          if (!earlierSave) return { row: await append(db, name, body, writeId), earlierBody: undefined };
          return {
            row: earlierSave,
            earlierBody: await store.content.get<Pick<ArtifactBody, 'value'>>(db, earlierSave.value),
          };
        }, `artifact/${name}`);
        next.markWritten();
        if (earlierBody && canonicalJson(earlierBody.value) !== canonicalJson(body.value))
          await idempotency.warnDropped(what);
        return { ...toSummary(row), repeated: earlierBody !== undefined };
      });
    },
  };
}

function createLoad(store: Store, idempotency?: IdempotencyScope): Artifacts['load'] {
  async function load(name: string, options: LoadOptions = {}): Promise<Artifact<unknown> | undefined> {
    checkLabel("An artifact's name", name);
    parseOrThrow(loadOptionsSchema, options, 'artifacts.load', 'invalid_input');
    const { version, run, schema } = options;
    return withWriteId(idempotency, ['artifact', name], undefined, async ({ writeId }) => {
      const row = await store.read(async (db) => {
        const latest = await findArtifact(db, name, { version, run });
        // A retry that revises an artifact must load the version that the earlier attempt loaded.
        const earlierSave =
          writeId && version === undefined ? await findArtifactByWriteId(db, writeId) : undefined;
        return earlierSave ? findArtifact(db, name, { run, below: earlierSave.version }) : latest;
      });
      if (!row) return undefined;
      const summary = toSummary(row);
      const stored = await store.read((db) => store.content.get<Pick<ArtifactBody, 'value'>>(db, row.value));
      const copy = row.kind === 'file' ? toFile(stored.value as FilePart) : structuredClone(stored.value);
      const value =
        schema === undefined ? copy : await parseWithSchema(`The artifact "${summary.id}"`, copy, schema);
      if (idempotency) await recordLoad(store, idempotency, row);
      return { ...summary, value };
    });
  }
  return load as Artifacts['load'];
}

async function recordLoad(store: Store, { callSite }: IdempotencyScope, { seq }: ArtifactRow): Promise<void> {
  if (await store.read((db) => findLoad(db, seq, callSite.run.id))) return;
  await store.write(async (db) => insertLoad(db, seq, await callSite.origin(db)), `loads/${callSite.run.id}`);
}

function toBody(what: string, given: unknown): ArtifactBody {
  if (!isObject(given) || !isFile(given))
    return { kind: 'json', type: 'application/json', ...exactJson(what, given, MAX_FILE_BYTES / 2 ** 20) };
  if ('url' in given) throw invalid(`${what} is a link. Download it, and save file({ data }).`);
  const value = { ...(given as FilePart) };
  return { kind: 'file', type: value.mediaType, bytes: Buffer.byteLength(value.data, 'base64'), value };
}

/** Rebuilds the part with `file`, so that a tool can return it to the model or save it again. */
function toFile({ data, mediaType, name }: FilePart): FilePart {
  return file({ data: Buffer.from(data, 'base64'), mediaType, name });
}

async function parseWithSchema(what: string, value: unknown, schema: Schema): Promise<unknown> {
  const checked = await toCheck(schema, `${what}: schema`)(value);
  if (!checked.ok) throw invalid(`${what} does not fit the schema: ${checked.problem}`);
  return checked.value;
}

import { useEffect, useMemo } from 'preact/hooks';
import type { Artifact, ArtifactSummary } from '../../agent/types/artifacts.js';
import type { Json } from '../../agent/types/json.js';
import type { Origin } from '../../agent/types/memory.js';
import type { FilePart } from '../../agent/types/messages.js';
import { escapePath, withQuery } from '../api.js';
import { Await, Definition, Empty, ErrorNotice, Heading, OriginLink, Time } from '../controls.js';
import { bytes } from '../format.js';
import { useAction, useLoad } from '../requests.js';
import { useSession } from '../session.js';
import { Markdown } from '../text/markdown.js';
import { Value } from '../text/value.js';
import { ArtifactTable } from './artifacts.js';

const MAX_SHOWN_BYTES = 5_000_000;
/** SVG is left out, because an SVG opened in its own tab would run as a page of this site. */
const PICTURE = /^image\/(png|jpeg|gif|webp)$/;
const TEXT = /^text\/|[/+](json|xml|yaml)$/;

interface Lineage {
  artifact: ArtifactSummary;
  inputs: ArtifactSummary[];
  loadedBy: Origin[];
}

const bytesOf = ({ data }: FilePart) => Uint8Array.from(atob(data), (character) => character.charCodeAt(0));

function Picture({ file }: { file: FilePart }) {
  const url = useMemo(() => URL.createObjectURL(new Blob([bytesOf(file)], { type: file.mediaType })), [file]);
  useEffect(() => () => URL.revokeObjectURL(url), [url]);
  return <img class="picture" src={url} alt={file.name ?? 'The artifact'} />;
}

function preview({ kind, value }: Artifact) {
  if (kind === 'json') return <Value value={value as Json} />;
  const file = value as FilePart;
  if (PICTURE.test(file.mediaType)) return <Picture file={file} />;
  if (!TEXT.test(file.mediaType)) return <Empty>A file of this type is not shown here. Download it.</Empty>;
  const text = new TextDecoder().decode(bytesOf(file));
  return file.mediaType === 'text/markdown' ? <Markdown text={text} /> : <Value value={text} />;
}

export function ArtifactPage({ name, version }: { name: string; version: string }) {
  const { api } = useSession();
  const path = escapePath`artifacts/${name}/${version}`;
  const lineage = useLoad<Lineage>(`${path}/lineage`);
  const small = lineage.data && lineage.data.artifact.bytes <= MAX_SHOWN_BYTES;
  const content = useLoad<Artifact>(small ? path : undefined);
  const action = useAction();

  async function download() {
    const response = await api.request(`${path}/content`);
    const named = /UTF-8''(.+)/.exec(response.headers.get('content-disposition') ?? '')?.[1];
    const href = URL.createObjectURL(new Blob([await response.blob()], { type: 'application/octet-stream' }));
    Object.assign(document.createElement('a'), {
      href,
      download: named ? decodeURIComponent(named) : name,
    }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  }

  return (
    <>
      <Heading title={`${name}@${version}`}>
        <div class="row far">
          <a class="button" href={withQuery('#/artifacts', { name })}>
            All versions
          </a>
          <button type="button" aria-disabled={action.busy} onClick={() => action.run(download)}>
            Download
          </button>
        </div>
      </Heading>
      <ErrorNotice>{action.problem}</ErrorNotice>
      <Await loaded={lineage}>
        {({ artifact, inputs, loadedBy }) => (
          <>
            <dl class="facts">
              <Definition name="Type">{artifact.type}</Definition>
              <Definition name="Size">{bytes(artifact.bytes)}</Definition>
              <Definition name="Saved by">
                <OriginLink origin={artifact.by} />
              </Definition>
              <Definition name="Saved">
                <Time iso={artifact.at} />
              </Definition>
            </dl>
            <div class="panel padded">
              {small ? (
                <Await loaded={content}>{preview}</Await>
              ) : (
                <Empty>It is too large to show here. Download it.</Empty>
              )}
            </div>
            {inputs.length > 0 && (
              <>
                <h2>Made from</h2>
                <ArtifactTable items={inputs} />
              </>
            )}
            {loadedBy.length > 0 && (
              <>
                <h2>Loaded by</h2>
                <p class="row">
                  {loadedBy.map((origin, index) => (
                    <OriginLink key={index} origin={origin} />
                  ))}
                </p>
              </>
            )}
          </>
        )}
      </Await>
    </>
  );
}

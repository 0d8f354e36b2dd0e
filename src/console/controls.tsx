/** The small components that all pages use. */
import type { ComponentChildren } from 'preact';
import { useId, useLayoutEffect, useRef } from 'preact/hooks';
import type { Origin } from '../agent/types/memory.js';
import { withQuery } from './api.js';
import { dateTime } from './format.js';
import type { Loaded } from './requests.js';
import type { HashQuery } from './routing.js';
import { runLink } from './routing.js';

type WithChildren<Props = unknown> = Props & { children?: ComponentChildren };

export type Tone = 'good' | 'bad' | 'waiting' | 'busy' | 'plain';

export function submitHandler(handle: (form: FormData) => unknown) {
  return (event: Event) => {
    event.preventDefault();
    handle(new FormData(event.currentTarget as HTMLFormElement));
  };
}

/**
 * A page's heading. It takes the focus when the page opens, so that the keyboard and screen readers start
 * there.
 */
export function Heading({ title, children }: WithChildren<{ title: string }>) {
  const heading = useRef<HTMLHeadingElement>(null);
  useLayoutEffect(() => heading.current?.focus(), []);
  useLayoutEffect(() => {
    document.title = `${title} · Perdure`;
  }, [title]);
  return (
    <div class="heading">
      <h1 ref={heading} tabIndex={-1}>
        {title}
      </h1>
      {children}
    </div>
  );
}

export const Badge = ({ tone, children }: WithChildren<{ tone: Tone }>) => (
  <span class={`badge ${tone}`}>{children}</span>
);

export const Time = ({ iso }: { iso: string }) => (
  <time dateTime={iso} title={iso}>
    {dateTime(iso)}
  </time>
);

export const ErrorNotice = ({ children }: WithChildren) =>
  children ? (
    <p class="notice bad" role="alert">
      {children}
    </p>
  ) : null;

export const Empty = ({ children }: WithChildren) => <p class="empty">{children}</p>;

export function Await<Data>({
  loaded,
  children,
}: {
  loaded: Loaded<Data>;
  children(data: Data): ComponentChildren;
}) {
  return (
    <>
      {/* Over a page that has loaded, the error floats, so that it moves nothing. */}
      {loaded.problem && (
        <div class={loaded.data === undefined ? undefined : 'floating'}>
          <ErrorNotice>{loaded.problem}</ErrorNotice>
        </div>
      )}
      {loaded.data === undefined
        ? !loaded.problem && <p class="empty loading">Loading…</p>
        : children(loaded.data)}
    </>
  );
}

interface FieldProps {
  label: ComponentChildren;
  hint?: ComponentChildren;
  children(control: { id: string; 'aria-describedby'?: string }): ComponentChildren;
}

export function Field({ label, hint, children }: FieldProps) {
  const id = useId();
  return (
    <div class="field">
      <label for={id}>{label}</label>
      {children({ id, 'aria-describedby': hint ? `${id}-hint` : undefined })}
      {hint && <small id={`${id}-hint`}>{hint}</small>}
    </div>
  );
}

export function Definition({ name, children }: WithChildren<{ name: string }>) {
  return children === undefined ? null : (
    <div>
      <dt>{name}</dt>
      <dd>{children}</dd>
    </div>
  );
}

export function Pager({ page, query, next }: { page: string; query: HashQuery; next?: string }) {
  if (!next && !query.after) return null;
  return (
    <nav class="row" aria-label="Pages">
      {query.after && (
        <a class="button" href={withQuery(page, { ...query, after: undefined })}>
          First page
        </a>
      )}
      {next && (
        <a class="button" href={withQuery(page, { ...query, after: next })}>
          Next page
        </a>
      )}
    </nav>
  );
}

export function OriginLink({ origin }: { origin?: Origin }) {
  if (!origin) return <span class="muted">a client</span>;
  return (
    <a href={runLink(origin.runId)} title={origin.runId}>
      {origin.agent}, step {origin.step}
    </a>
  );
}

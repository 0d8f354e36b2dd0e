/** A scrolling list that keeps only the blocks of lines near the view in the document, and follows its own end. */
import type { ComponentChildren, RefObject } from 'preact';
import { useEffect, useLayoutEffect, useRef, useState } from 'preact/hooks';
import type { TimelineLine } from './rows.js';

const BLOCK = 30;
/** The height of a line that has never been drawn. */
const GUESS_PX = 36;
const MARGIN = '600px';

interface BlockProps {
  lines: TimelineLine[];
  view: RefObject<HTMLElement>;
  always: boolean;
  draw(line: TimelineLine): ComponentChildren;
}

function Block({ lines, view, always, draw }: BlockProps) {
  const block = useRef<HTMLDivElement>(null);
  const height = useRef<number>();
  const [near, setNear] = useState(false);
  const shown = near || always || block.current?.contains(document.activeElement);
  // The document still has the block as it was last drawn.
  if (!shown && block.current?.firstChild) height.current = block.current.getBoundingClientRect().height;

  useEffect(() => {
    const observer = new IntersectionObserver((entries) => setNear(entries.at(-1)?.isIntersecting ?? false), {
      root: view.current,
      rootMargin: MARGIN,
    });
    if (block.current) observer.observe(block.current);
    return () => observer.disconnect();
  }, [view]);

  return (
    <div
      ref={block}
      class={shown ? 'block' : 'block undrawn'}
      style={{ height: shown ? '' : `${height.current ?? lines.length * GUESS_PX}px` }}
    >
      {shown && lines.map(draw)}
    </div>
  );
}

interface VirtualListProps {
  label: string;
  lines: TimelineLine[];
  /** Where to go: the line with this key or, without one, the end. Each new object is one jump. */
  target?: { key?: string };
  draw(line: TimelineLine): ComponentChildren;
  before?: ComponentChildren;
  after?: ComponentChildren;
}

export function VirtualList({ label, lines, target, draw, before, after }: VirtualListProps) {
  const view = useRef<HTMLElement>(null);
  const content = useRef<HTMLDivElement>(null);
  const place = useRef({ following: true, top: 0, height: 0 }).current;

  useLayoutEffect(() => {
    const observer = new ResizeObserver(() => {
      if (!view.current) return;
      if (place.following) view.current.scrollTo(0, view.current.scrollHeight);
      Object.assign(place, { top: view.current.scrollTop, height: view.current.scrollHeight });
    });
    for (const element of [content.current, view.current]) if (element) observer.observe(element);
    return () => observer.disconnect();
  }, [place]);

  useLayoutEffect(() => {
    if (!target) return;
    place.following = target.key === undefined;
    if (target.key === undefined) return view.current?.scrollTo(0, view.current.scrollHeight);
    const line = view.current?.querySelector<HTMLElement>(`[data-key="${CSS.escape(target.key)}"]`);
    view.current?.scrollTo(0, line?.offsetTop ?? 0);
    line?.focus({ preventScroll: true });
  }, [target, place]);

  function onScroll() {
    const { scrollTop, scrollHeight, clientHeight } = view.current as HTMLElement;
    if (scrollHeight - scrollTop - clientHeight < 8) place.following = true;
    // When the height changes, the browser scrolls too, and that is no wish to leave the end.
    else if (scrollTop < place.top && scrollHeight === place.height) place.following = false;
    place.top = scrollTop;
  }

  function leaveEnd(when: unknown) {
    if (when) place.following = false;
  }

  /** A glide through blocks that change height on the way would stop short. */
  function onKeyDown(event: KeyboardEvent) {
    if (event.key !== 'Home' && event.key !== 'End') return;
    event.preventDefault();
    place.following = event.key === 'End';
    view.current?.scrollTo(0, place.following ? view.current.scrollHeight : 0);
  }

  const blocks = Array.from({ length: Math.ceil(lines.length / BLOCK) }, (_, index) =>
    lines.slice(index * BLOCK, (index + 1) * BLOCK),
  );
  const sought =
    target?.key === undefined ? -2 : Math.floor(lines.findIndex(({ row }) => row.key === target.key) / BLOCK);
  return (
    <section
      ref={view}
      class="window"
      aria-label={label}
      // biome-ignore lint/a11y/noNoninteractiveTabindex: It scrolls, so the keyboard must be able to reach it.
      tabIndex={0}
      onScroll={onScroll}
      onKeyDown={onKeyDown}
      onWheel={({ deltaY }) => leaveEnd(deltaY < 0 && place.top > 0)}
      // What a person has just unfolded must not be scrolled away.
      onClickCapture={({ target }) => leaveEnd((target as Element).closest('[aria-expanded="false"]'))}
    >
      <div ref={content}>
        {before}
        {blocks.map((block, index) => (
          <Block
            key={index}
            lines={block}
            view={view}
            draw={draw}
            always={index >= blocks.length - 2 || Math.abs(index - sought) <= 1}
          />
        ))}
        {after}
      </div>
    </section>
  );
}

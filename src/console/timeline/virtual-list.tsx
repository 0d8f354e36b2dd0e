/**
 * A scrolling list that renders only the blocks of lines near the viewport. While it is scrolled to its end,
 * it stays there as lines are added.
 */
import type { ComponentChildren, RefObject } from 'preact';
import { useEffect, useLayoutEffect, useRef, useState } from 'preact/hooks';
import type { TimelineLine } from './rows.js';

const LINES_PER_BLOCK = 30;
/** The assumed height of a line that has never been rendered. */
const ESTIMATED_LINE_PX = 36;
const MARGIN = '600px';

interface BlockProps {
  lines: TimelineLine[];
  view: RefObject<HTMLElement>;
  alwaysRender: boolean;
  render(line: TimelineLine): ComponentChildren;
}

function Block({ lines, view, alwaysRender, render }: BlockProps) {
  const block = useRef<HTMLDivElement>(null);
  const height = useRef<number>();
  const [near, setNear] = useState(false);
  const shown = near || alwaysRender || block.current?.contains(document.activeElement);
  // The document still contains the block's last render, so the block can be measured before it is emptied.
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
      style={{ height: shown ? '' : `${height.current ?? lines.length * ESTIMATED_LINE_PX}px` }}
    >
      {shown && lines.map(render)}
    </div>
  );
}

interface VirtualListProps {
  label: string;
  lines: TimelineLine[];
  /** The line to scroll to, or the end if there is no key. Each new object causes one jump. */
  target?: { key?: string };
  render(line: TimelineLine): ComponentChildren;
  before?: ComponentChildren;
  after?: ComponentChildren;
}

export function VirtualList({ label, lines, target, render, before, after }: VirtualListProps) {
  const view = useRef<HTMLElement>(null);
  const content = useRef<HTMLDivElement>(null);
  const scroll = useRef({ following: true, top: 0, height: 0 }).current;

  useLayoutEffect(() => {
    const observer = new ResizeObserver(() => {
      if (!view.current) return;
      if (scroll.following) view.current.scrollTo(0, view.current.scrollHeight);
      Object.assign(scroll, { top: view.current.scrollTop, height: view.current.scrollHeight });
    });
    for (const element of [content.current, view.current]) if (element) observer.observe(element);
    return () => observer.disconnect();
  }, [scroll]);

  useLayoutEffect(() => {
    if (!target) return;
    scroll.following = target.key === undefined;
    if (target.key === undefined) return view.current?.scrollTo(0, view.current.scrollHeight);
    const line = view.current?.querySelector<HTMLElement>(`[data-key="${CSS.escape(target.key)}"]`);
    view.current?.scrollTo(0, line?.offsetTop ?? 0);
    line?.focus({ preventScroll: true });
  }, [target, scroll]);

  function onScroll() {
    const { scrollTop, scrollHeight, clientHeight } = view.current as HTMLElement;
    if (scrollHeight - scrollTop - clientHeight < 8) scroll.following = true;
    // The browser also scrolls when the height changes, which does not mean that the user wants to leave the
    // end.
    else if (scrollTop < scroll.top && scrollHeight === scroll.height) scroll.following = false;
    scroll.top = scrollTop;
  }

  function stopFollowingIf(when: unknown) {
    if (when) scroll.following = false;
  }

  /** Home and End jump at once. A smooth scroll would stop short, because blocks change height on the way. */
  function onKeyDown(event: KeyboardEvent) {
    if (event.key !== 'Home' && event.key !== 'End') return;
    event.preventDefault();
    scroll.following = event.key === 'End';
    view.current?.scrollTo(0, scroll.following ? view.current.scrollHeight : 0);
  }

  const blocks = Array.from({ length: Math.ceil(lines.length / LINES_PER_BLOCK) }, (_, index) =>
    lines.slice(index * LINES_PER_BLOCK, (index + 1) * LINES_PER_BLOCK),
  );
  const targetBlock =
    target?.key === undefined
      ? -2
      : Math.floor(lines.findIndex(({ row }) => row.key === target.key) / LINES_PER_BLOCK);
  return (
    <section
      ref={view}
      class="window"
      aria-label={label}
      // biome-ignore lint/a11y/noNoninteractiveTabindex: It scrolls, so the keyboard must be able to reach it.
      tabIndex={0}
      onScroll={onScroll}
      onKeyDown={onKeyDown}
      onWheel={({ deltaY }) => stopFollowingIf(deltaY < 0 && scroll.top > 0)}
      // A row that the user has just expanded must not be scrolled out of view.
      onClickCapture={({ target }) => stopFollowingIf((target as Element).closest('[aria-expanded="false"]'))}
    >
      <div ref={content}>
        {before}
        {blocks.map((block, index) => (
          <Block
            key={index}
            lines={block}
            view={view}
            render={render}
            alwaysRender={index >= blocks.length - 2 || Math.abs(index - targetBlock) <= 1}
          />
        ))}
        {after}
      </div>
    </section>
  );
}

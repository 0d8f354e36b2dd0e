import { useLayoutEffect, useRef } from 'preact/hooks';
import type { Wait } from '../../agent/types/waits.js';
import { escapePath, type Page } from '../api.js';
import { Await, Badge, Empty, Heading, Time } from '../controls.js';
import { useLoad } from '../requests.js';
import { ExactText } from '../text/value.js';
import { viewOf } from './kinds.js';
import { useStableWaits } from './use-stable-waits.js';
import { WaitCard } from './wait-card.js';
import { summaryOf, waitSubject } from './wording.js';

const MAX_LISTED_WAITS = 200;
const POLL_MS = 2000;

/** Shows a wait that the URL names and that the list does not contain. */
function LinkedWait({ id }: { id: string }) {
  const loaded = useLoad<Wait>(escapePath`waits/${id}`);
  const open = useLoad<Page<Wait>>(loaded.data && escapePath`runs/${loaded.data.runId}/waits`, POLL_MS);
  return (
    <Await loaded={loaded}>
      {(wait) => (
        <Await loaded={open}>
          {({ items }) => (
            <WaitCard
              wait={items.find((each) => each.id === id) ?? wait}
              open={items.some((each) => each.id === id)}
              onSent={open.reload}
            />
          )}
        </Await>
      )}
    </Await>
  );
}

export function InboxPage({ chosen }: { chosen?: string }) {
  const loaded = useLoad<Page<Wait>>(`waits?limit=${MAX_LISTED_WAITS}`, POLL_MS);
  const { waits, forgetClosed } = useStableWaits(loaded.data?.items);
  const shown = chosen ? waits.find(({ wait }) => wait.id === chosen) : waits[0];
  const detail = useRef<HTMLDivElement>(null);
  const linked = useRef<string>();
  if (loaded.data && chosen && !shown) linked.current = chosen;
  useLayoutEffect(() => {
    if (chosen) detail.current?.focus();
  }, [chosen]);

  function clear() {
    forgetClosed();
    location.hash = '#/inbox';
    loaded.reload();
  }

  return (
    <>
      <Heading title="Inbox">
        <span class="muted">
          {loaded.data && `${loaded.data.next ? 'The oldest ' : ''}${loaded.data.items.length} open`}
        </span>
        <button type="button" class="far" disabled={waits.every(({ open }) => open)} onClick={clear}>
          Clear closed
        </button>
      </Heading>
      <Await loaded={loaded}>
        {() =>
          waits.length || chosen ? (
            <div class={`inbox ${chosen ? 'chosen' : ''}`}>
              <ul class="panel" aria-label="Waits">
                {waits.map(({ wait, open }) => (
                  <li key={wait.id}>
                    <a
                      href={escapePath`#/inbox/${wait.id}`}
                      aria-current={wait === shown?.wait ? 'true' : undefined}
                    >
                      <strong class="clipped">
                        <ExactText text={waitSubject(wait)} />
                      </strong>
                      <Badge tone={open ? 'waiting' : 'plain'}>{open ? viewOf(wait).label : 'Closed'}</Badge>
                      <span class="muted clipped">
                        <ExactText text={summaryOf(wait)} />
                      </span>
                      <span class="muted">
                        <Time iso={wait.openedAt} />
                      </span>
                    </a>
                  </li>
                ))}
              </ul>
              <div ref={detail} class="stack" tabIndex={-1}>
                <a class="back" href="#/inbox">
                  ← All waits
                </a>
                {chosen && linked.current === chosen ? (
                  <LinkedWait key={chosen} id={chosen} />
                ) : (
                  shown && <WaitCard key={shown.wait.id} {...shown} onSent={loaded.reload} />
                )}
              </div>
            </div>
          ) : (
            <Empty>Nothing is waiting for a person.</Empty>
          )
        }
      </Await>
    </>
  );
}

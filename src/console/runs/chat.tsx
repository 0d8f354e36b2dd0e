import { useMemo, useState } from 'preact/hooks';
import type { RunStatus } from '../../client/types.js';
import { escapePath } from '../api.js';
import { Await, ErrorNotice, Heading, submitHandler } from '../controls.js';
import { Dialog } from '../dialog.js';
import { cost, plural } from '../format.js';
import { useAction, useIdempotencyKey } from '../requests.js';
import { runLink } from '../routing.js';
import { mayControl, useSession } from '../session.js';
import { hasContent, renderLine } from '../timeline/line.js';
import { linesOf, rowKey, type TimelineLine } from '../timeline/rows.js';
import { useRun } from '../timeline/use-run.js';
import { VirtualList } from '../timeline/virtual-list.js';
import { RunWaits } from './run-waits.js';
import { RunStateBadge } from './state.js';

interface SentMessage {
  id: string;
  prompt: string;
}

const belongsInChat = ({ row, depth }: TimelineLine) =>
  depth === 0 && row.kind !== 'step' && !(row.kind === 'output' && row.output === undefined);

function Composer({
  run,
  sent,
  onSent,
}: {
  run: RunStatus;
  sent: number;
  onSent(message: SentMessage): void;
}) {
  const { api } = useSession();
  const action = useAction();
  const keyFor = useIdempotencyKey();
  const [text, setText] = useState('');
  const [ending, setEnding] = useState(false);
  const answering = !run.conversation?.idle;

  function send(mode: 'queue' | 'steer') {
    if (!text.trim()) return;
    action.run(async () => {
      const message = { id: keyFor([sent, text]), prompt: text };
      await api.post(escapePath`runs/${run.id}/messages`, { ...message, mode });
      setText((now) => (now.startsWith(text) ? now.slice(text.length) : now));
      onSent(message);
    });
  }

  function onKeyDown(event: KeyboardEvent) {
    if (event.key !== 'Enter' || event.shiftKey || event.isComposing) return;
    event.preventDefault();
    send('queue');
  }

  const interrupt = () => action.run(() => api.post(escapePath`runs/${run.id}/interrupt`));
  return (
    <>
      <form class="composer stack tight" onSubmit={submitHandler(() => send('queue'))}>
        <textarea
          aria-label="Message"
          placeholder="Enter sends. Shift+Enter starts a new line."
          rows={2}
          value={text}
          onInput={(event) => setText(event.currentTarget.value)}
          onKeyDown={onKeyDown}
        />
        <div class="row">
          <button type="submit" class="primary" aria-disabled={action.busy}>
            Send
          </button>
          <button
            type="button"
            disabled={!answering}
            title="It is read at the next step of this turn"
            onClick={() => send('steer')}
          >
            Steer
          </button>
          <button type="button" disabled={!answering} onClick={interrupt}>
            Stop turn
          </button>
          <button type="button" class="quiet far" onClick={() => setEnding(true)}>
            End chat…
          </button>
        </div>
        <ErrorNotice>{action.problem}</ErrorNotice>
      </form>
      {ending && (
        <Dialog
          title="End this chat?"
          verb="End the chat"
          act={() => api.post(escapePath`runs/${run.id}/finish`)}
          onClose={() => setEnding(false)}
        >
          <p>It answers the messages that it has, and takes no more.</p>
        </Dialog>
      )}
    </>
  );
}

export function Chat({ id }: { id: string }) {
  const session = useSession();
  const { status, timeline, live, streamError } = useRun(id);
  const lines = useMemo(() => linesOf(timeline).filter(hasContent).filter(belongsInChat), [timeline]);
  const [expanded] = useState(() => new Set<string>());
  const [sent, setSent] = useState<SentMessage[]>([]);
  const [target, setTarget] = useState<object>();
  const { data, reload } = status;
  const unconfirmed = sent.filter((message) => !timeline.rows.has(rowKey(id, 'message', message.id)));
  const openWaits = new Set(data?.waits.map((wait) => wait.id));

  function onSent(message: SentMessage) {
    setSent((old) => [...old, message]);
    setTarget({});
  }

  return (
    <>
      <Heading title={data ? `Chat with ${data.handedTo ?? data.agent}` : 'Chat'}>
        {data && (
          <span role="status">
            <RunStateBadge run={data} />
          </span>
        )}
        {data && (
          <span class="muted">
            {plural(data.conversation?.turn ?? 0, 'turn')}, {cost(data.usage)}
          </span>
        )}
        <span class="muted" role="status">
          {streamError && `${streamError} Reconnecting…`}
        </span>
        <a class="button far" href={runLink(id)}>
          Timeline
        </a>
      </Heading>
      <Await loaded={status}>
        {(run) => (
          <div class="columns">
            <div class="side stack">
              <RunWaits open={run.waits} onSent={reload} />
            </div>
            <div class="panel timeline chat">
              <VirtualList
                label="Conversation"
                lines={lines}
                target={target}
                render={(line) => renderLine(line, { expanded, openWaits })}
                after={unconfirmed.map((message) => (
                  <div key={message.id} class="line">
                    <div class="said">
                      <p class="verbatim" dir="auto">
                        {message.prompt}
                      </p>
                      <small>Sent. No worker has it yet.</small>
                    </div>
                  </div>
                ))}
              />
              {live && !run.compensation && mayControl(session, run) && run.conversation ? (
                <Composer run={run} sent={sent.length} onSent={onSent} />
              ) : (
                <p class="composer muted">
                  {!run.conversation
                    ? 'This run is no conversation.'
                    : live && !run.compensation
                      ? 'Sending needs the role "run", or "start" for a conversation of your own.'
                      : 'This conversation has ended.'}
                </p>
              )}
            </div>
          </div>
        )}
      </Await>
    </>
  );
}

import type { EventBody, RunEvent } from '../../agent/types/events.js';
import { describeUsage } from '../display/layout.js';
import { preview } from '../display/messages.js';
import { safeLine } from '../display/sanitize.js';
import type { Screen } from '../display/screen.js';
import { describeDecision, subjectOf } from '../waits/describe.js';

/**
 * Shows a run's steps and calls as they happen and, in a terminal, its text and the draft of its output. Sub-agents
 * get labelled lines and no text, since several may write at once, and none of it is the run's own.
 */
export class Progress {
  readonly #screen: Screen;
  readonly #steps: boolean;
  readonly #subjectOfWait = new Map<string, string>();
  readonly #subAgents = new Map<string, { label: string; depth: number }>();
  readonly #timesCalled = new Map<string, number>();
  /** The calls under way, by run and id. */
  readonly #started = new Map<string, 'running' | 'delegated'>();
  /** Which of the reply's outputs is being streamed. */
  #output: number | undefined;
  /** The text of the latest reply, as far as it has been shown. */
  shownText = '';

  /** @param steps Whether each step gets a line. */
  constructor(screen: Screen, { steps = true } = {}) {
    this.#screen = screen;
    this.#steps = steps;
  }

  /** Learns the names that later events refer to. It is given every event, shown or not. */
  note(logged: RunEvent): void {
    if (logged.type === 'wait-opened') this.#subjectOfWait.set(logged.wait.id, subjectOf(logged.wait));
    const [event, above] = logged.type === 'sub-agent' ? [logged.event, logged.runId] : [logged, ''];
    if (event.type !== 'delegated') return;
    const nth = (this.#timesCalled.get(event.agent) ?? 0) + 1;
    this.#timesCalled.set(event.agent, nth);
    const label = safeLine(nth > 1 ? `${event.agent} ${nth}` : event.agent);
    this.#subAgents.set(event.runId, { label, depth: (this.#subAgents.get(above)?.depth ?? 0) + 1 });
  }

  show(event: RunEvent): void {
    if (event.type === 'model-started') [this.shownText, this.#output] = ['', undefined];
    // A draft that stands alone makes way for the result, which is printed once it has been validated.
    if (event.type === 'model-finished' && this.#output !== undefined && !this.shownText)
      this.#screen.eraseText();
    if (event.type === 'model-started' || event.type === 'model-finished') this.#screen.endText();
    if (event.type === 'text-delta' && this.#screen.terminal) {
      this.shownText += event.text;
      this.#screen.stream(event.text);
    }
    if (event.type === 'output-delta' && this.#screen.terminal) {
      if (event.index !== this.#output) this.#screen.breakText();
      this.#output = event.index;
      this.#screen.stream(event.text);
    }
    const line = event.type === 'sub-agent' ? this.#lineBelow(event) : this.#lineFor(event, '');
    if (line) this.#screen.line(line);
  }

  #lineBelow({ runId, agent, event }: Extract<RunEvent, { type: 'sub-agent' }>): string | undefined {
    const { paint } = this.#screen;
    const { label = safeLine(agent), depth = 1 } = this.#subAgents.get(runId) ?? {};
    let line: string | undefined;
    if (event.type === 'run-completed') line = paint('dim', `Completed · ${describeUsage(event.usage)}`);
    else if (event.type === 'run-failed')
      line = `${paint('red', '✗')} Failed: ${safeLine(event.error.message)}`;
    else if (event.type === 'run-cancelled') line = paint('dim', 'Cancelled');
    else line = this.#lineFor(event, runId);
    return line && `${'  '.repeat(depth)}${paint('cyan', `[${label}]`)} ${line}`;
  }

  /** @param below The id of the sub-agent's run, or nothing for the run that is followed. */
  #lineFor(event: EventBody, below: string): string | undefined {
    const { paint } = this.#screen;
    const trouble = (text: string) => `${paint('yellow', '!')} ${safeLine(text)}`;
    const again = (attempt: number) => (attempt > 1 ? ` (attempt ${attempt})` : '');
    const call = 'callId' in event ? `${below}/${event.callId}` : '';
    switch (event.type) {
      case 'model-started':
        if (!this.#steps) return undefined;
        return paint('dim', `Step ${event.step} · ${safeLine(event.model)}${again(event.attempt)}`);
      case 'model-discarded': {
        if (!below) this.shownText = '';
        const what = below || this.#screen.eraseText() ? 'The reply' : 'The text above is void. It';
        return trouble(`${what} was discarded: ${event.reason}`);
      }
      case 'tool-started':
        // The call is taken up again only to collect what its sub-agent has returned.
        if (this.#started.get(call) === 'delegated') return undefined;
        this.#started.set(call, 'running');
        return `${paint('cyan', '→')} ${safeLine(event.tool)} ${paint('dim', preview(event.args))}${again(event.attempt)}`;
      case 'tool-progress': {
        const count = [event.done, event.total].filter((figure) => figure !== undefined).join('/');
        return paint('dim', safeLine(`  ${event.tool} ${count} ${event.message ?? ''}`));
      }
      case 'tool-errored':
        return trouble(`${event.tool} threw: ${event.reason}`);
      case 'tool-finished': {
        // The call that carries the output succeeds without being started, and the result shows it anyway.
        if (!this.#started.delete(call) && event.outcome === 'success' && !event.recorded) return undefined;
        const content = paint('dim', preview(event.content));
        return event.outcome === 'success'
          ? `${paint('green', '✓')} ${safeLine(event.tool)}${event.recorded ? ' (recorded)' : ''} ${content}`
          : `${paint('red', '✗')} ${safeLine(event.tool)} (${event.outcome}) ${content}`;
      }
      case 'delegated': {
        this.#started.set(call, 'delegated');
        const label = this.#subAgents.get(event.runId)?.label;
        return `${paint('cyan', '↳')} ${label} ${paint('dim', `is run ${safeLine(event.runId)}`)}`;
      }
      case 'handed-off':
        return `${paint('cyan', '•')} ${safeLine(event.agent)} answers from here on`;
      case 'run-retried':
        return paint('dim', `Retrying from step ${event.step}`);
      case 'turn-started':
        return this.#steps ? paint('dim', `Turn ${event.turn}`) : undefined;
      case 'turn-failed':
        return trouble(`Turn ${event.turn} ended: ${event.error.message}`);
      case 'message-refused':
        return trouble(`A message was refused: ${event.reason}`);
      case 'wait-decided': {
        // A call that an earlier decision covers has opened no wait, and is one of the same tool.
        const { waitId, decision } = event;
        const subject = this.#subjectOfWait.get(decision.coveredBy ?? waitId) ?? waitId;
        return `${paint('cyan', '•')} ${subject} was ${describeDecision(decision, { time: false })}`;
      }
      case 'decision-refused':
        return trouble(`A decision${event.by ? ` by ${event.by}` : ''} was refused: ${event.reason}`);
      case 'warning':
        return trouble(event.message);
      default:
        return undefined;
    }
  }
}

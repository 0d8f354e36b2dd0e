import type { RunEvent } from '../../agent/events.js';
import { clip } from '../../agent/text.js';
import { safeJson, safeLine } from '../display/sanitize.js';
import type { Screen } from '../display/screen.js';
import { describeDecision } from '../display/waits.js';

const PREVIEW_BYTES = 160;

/** Shows a run's steps and calls as they happen and, in a terminal, its text and the draft of its output. */
export class Progress {
  readonly #screen: Screen;
  readonly #toolOfWait = new Map<string, string>();
  readonly #started = new Set<string>();
  /** Which of the reply's outputs is being streamed. */
  #output: number | undefined;
  /** The text of the latest reply, as far as it has been shown. */
  shownText = '';

  constructor(screen: Screen) {
    this.#screen = screen;
  }

  show(event: RunEvent): void {
    if (event.type === 'model-started') [this.shownText, this.#output] = ['', undefined];
    if (event.type === 'wait-opened') this.#toolOfWait.set(event.wait.id, event.wait.tool ?? event.wait.id);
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
    const line = this.#lineFor(event);
    if (line) this.#screen.line(line);
  }

  #lineFor(event: RunEvent): string | undefined {
    const { paint } = this.#screen;
    const preview = (value: unknown) => paint('dim', clip(safeJson(value), PREVIEW_BYTES));
    const trouble = (text: string) => `${paint('yellow', '!')} ${safeLine(text)}`;
    const again = (attempt: number) => (attempt > 1 ? ` (attempt ${attempt})` : '');
    switch (event.type) {
      case 'model-started':
        return paint('dim', `Step ${event.step} · ${safeLine(event.model)}${again(event.attempt)}`);
      case 'model-discarded': {
        this.shownText = '';
        const what = this.#screen.eraseText() ? 'The reply' : 'The text above is void. It';
        return trouble(`${what} was discarded: ${event.reason}`);
      }
      case 'tool-started':
        this.#started.add(event.callId);
        return `${paint('cyan', '→')} ${safeLine(event.tool)} ${preview(event.args)}${again(event.attempt)}`;
      case 'tool-progress': {
        const count = [event.done, event.total].filter((figure) => figure !== undefined).join('/');
        return paint('dim', safeLine(`  ${event.tool} ${count} ${event.message ?? ''}`));
      }
      case 'tool-errored':
        return trouble(`${event.tool} threw: ${event.reason}`);
      case 'tool-finished':
        // The call that carries the output succeeds without being started, and the result shows it anyway.
        if (event.outcome === 'success' && !this.#started.delete(event.callId)) return undefined;
        return event.outcome === 'success'
          ? `${paint('green', '✓')} ${safeLine(event.tool)} ${preview(event.content)}`
          : `${paint('red', '✗')} ${safeLine(event.tool)} (${event.outcome}) ${preview(event.content)}`;
      case 'wait-decided': {
        const tool = safeLine(this.#toolOfWait.get(event.waitId) ?? event.waitId);
        return `${paint('cyan', '•')} ${tool} was ${describeDecision(event.decision, { time: false })}`;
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

import type { EventBody, RunEvent } from '../../agent/types/events.js';
import { describeUsage } from '../display/format.js';
import { preview } from '../display/messages.js';
import { describeCompensation } from '../display/runs.js';
import { safeLine } from '../display/sanitize.js';
import type { Screen } from '../display/screen.js';
import { decisionSubject, formatDecision, formatPartialApproval } from '../waits/describe.js';

/**
 * Prints a run's steps and calls as they happen. In a terminal it also streams the text and the draft of the
 * output. Sub-agents get labelled lines and no text, because several may write at once and their text is not the
 * run's reply.
 */
export class ProgressPrinter {
  readonly #screen: Screen;
  readonly #showSteps: boolean;
  readonly #subjectOfWait = new Map<string, string>();
  readonly #subAgents = new Map<string, { label: string; depth: number }>();
  readonly #timesCalled = new Map<string, number>();
  /** The calls under way, keyed by the run's id and the call's id. */
  readonly #activeCalls = new Map<string, 'running' | 'delegated'>();
  /** The index of the output that is being streamed. A reply may have several. */
  #outputIndex: number | undefined;
  /** The text of the latest reply, as far as it has been shown. */
  shownText = '';

  /** With `steps`, each step and each turn gets a line. */
  constructor(screen: Screen, { steps = true } = {}) {
    this.#screen = screen;
    this.#showSteps = steps;
  }

  /**
   * Records the names that later events refer to. It must be given every event, including those that are not shown.
   */
  observe(logged: RunEvent): void {
    if (logged.type === 'wait-opened') this.#subjectOfWait.set(logged.wait.id, decisionSubject(logged.wait));
    const [event, parentId] = logged.type === 'sub-agent' ? [logged.event, logged.runId] : [logged, ''];
    if (event.type !== 'delegated') return;
    const nth = (this.#timesCalled.get(event.agent) ?? 0) + 1;
    this.#timesCalled.set(event.agent, nth);
    const label = safeLine(nth > 1 ? `${event.agent} ${nth}` : event.agent);
    this.#subAgents.set(event.runId, { label, depth: (this.#subAgents.get(parentId)?.depth ?? 0) + 1 });
  }

  show(event: RunEvent): void {
    if (event.type === 'model-started') [this.shownText, this.#outputIndex] = ['', undefined];
    // A draft with no text beside it is erased. The result is printed in its place once it has been validated.
    if (event.type === 'model-finished' && this.#outputIndex !== undefined && !this.shownText)
      this.#screen.eraseText();
    if (event.type === 'model-started' || event.type === 'model-finished') this.#screen.endText();
    if (event.type === 'text-delta' && this.#screen.terminal) {
      this.shownText += event.text;
      this.#screen.stream(event.text);
    }
    if (event.type === 'output-delta' && this.#screen.terminal) {
      if (event.index !== this.#outputIndex) this.#screen.breakText();
      this.#outputIndex = event.index;
      this.#screen.stream(event.text);
    }
    const line = event.type === 'sub-agent' ? this.#subAgentLine(event) : this.#lineFor(event, '');
    if (line) this.#screen.line(line);
  }

  #subjectOf(waitId: string): string {
    return this.#subjectOfWait.get(waitId) ?? waitId;
  }

  #subAgentLine({ runId, agent, event }: Extract<RunEvent, { type: 'sub-agent' }>): string | undefined {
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

  /** `subAgentRunId` is empty for an event of the run that is being followed. */
  #lineFor(event: EventBody, subAgentRunId: string): string | undefined {
    const { paint } = this.#screen;
    const warning = (text: string) => `${paint('yellow', '!')} ${safeLine(text)}`;
    const attemptNote = (attempt: number) => (attempt > 1 ? ` (attempt ${attempt})` : '');
    const call = 'callId' in event ? `${subAgentRunId}/${event.callId}` : '';
    switch (event.type) {
      case 'model-started':
        if (!this.#showSteps) return undefined;
        return paint('dim', `Step ${event.step} · ${safeLine(event.model)}${attemptNote(event.attempt)}`);
      case 'model-discarded': {
        if (!subAgentRunId) this.shownText = '';
        const what = subAgentRunId || this.#screen.eraseText() ? 'The reply' : 'The text above is void. It';
        return warning(`${what} was discarded: ${event.reason}`);
      }
      case 'tool-started':
        // A delegated call starts a second time only to collect the result of its sub-agent.
        if (this.#activeCalls.get(call) === 'delegated') return undefined;
        this.#activeCalls.set(call, 'running');
        return `${paint('cyan', '→')} ${safeLine(event.tool)} ${paint('dim', preview(event.args))}${attemptNote(event.attempt)}`;
      case 'tool-progress': {
        const count = [event.done, event.total].filter((figure) => figure !== undefined).join('/');
        return paint('dim', safeLine(`  ${event.tool} ${count} ${event.message ?? ''}`));
      }
      case 'tool-errored':
        return warning(`${event.tool} threw: ${event.reason}`);
      case 'tool-finished': {
        // The call that carries the output succeeds without being started. The result shows that output anyway.
        if (!this.#activeCalls.delete(call) && event.outcome === 'success' && !event.recorded)
          return undefined;
        const content = paint('dim', preview(event.content));
        return event.outcome === 'success'
          ? `${paint('green', '✓')} ${safeLine(event.tool)}${event.recorded ? ' (recorded)' : ''} ${content}`
          : `${paint('red', '✗')} ${safeLine(event.tool)} (${event.outcome}) ${content}`;
      }
      case 'delegated': {
        this.#activeCalls.set(call, 'delegated');
        const label = this.#subAgents.get(event.runId)?.label;
        return `${paint('cyan', '↳')} ${label} ${paint('dim', `is run ${safeLine(event.runId)}`)}`;
      }
      case 'handed-off':
        return `${paint('cyan', '•')} ${safeLine(event.agent)} answers from here on`;
      case 'run-retried':
        return paint('dim', `Retrying from step ${event.step}`);
      case 'turn-started':
        return this.#showSteps ? paint('dim', `Turn ${event.turn}`) : undefined;
      case 'turn-failed':
        return warning(`Turn ${event.turn} ended: ${event.error.message}`);
      case 'message-refused':
        return warning(`A message was refused: ${event.reason}`);
      case 'wait-decided': {
        // A call that an earlier decision covers has opened no wait. The earlier wait names the same tool.
        const { waitId, decision } = event;
        const subject = this.#subjectOf(decision.coveredBy ?? waitId);
        return `${paint('cyan', '•')} ${subject} was ${formatDecision(decision, { time: false })}`;
      }
      case 'wait-approved':
        return `${paint('cyan', '•')} ${this.#subjectOf(event.waitId)} was ${formatPartialApproval(event)}`;
      case 'wait-escalated':
        return warning(`${this.#subjectOf(event.waitId)} was escalated to ${event.groups.join(', ')}`);
      case 'compensation-started':
        return paint('dim', "Undoing the run's calls, the last first");
      case 'compensation-ended':
        return paint(
          'dim',
          safeLine(`Compensation ${describeCompensation(event.state)}. ${event.reason ?? ''}`),
        );
      case 'decision-refused':
        return warning(`A decision${event.by ? ` by ${event.by}` : ''} was refused: ${event.reason}`);
      case 'warning':
        return warning(event.message);
      default:
        return undefined;
    }
  }
}

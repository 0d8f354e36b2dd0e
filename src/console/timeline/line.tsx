/** Renders one line of a timeline, for each kind of row. */
import type { ComponentChildren } from 'preact';
import { useState } from 'preact/hooks';
import type { Json } from '../../agent/types/json.js';
import type { Prompt } from '../../agent/types/messages.js';
import type { Tone } from '../controls.js';
import { Badge } from '../controls.js';
import { cost, formatDuration, tokens } from '../format.js';
import { runLink } from '../routing.js';
import { Markdown } from '../text/markdown.js';
import { ExactText, Value } from '../text/value.js';
import { headlineOf, viewOf } from '../waits/kinds.js';
import { decisionSummary, waitSubject } from '../waits/wording.js';
import type { AttemptRow, CallRow, StepRow, TimelineLine, TimelineRow } from './rows.js';

export interface LineContext {
  /**
   * The keys of the expanded rows. They are kept here because a line leaves the document when it is out of
   * view.
   */
  expanded: Set<string>;
  openWaits: ReadonlySet<string>;
  /** Returns the action that forks from a step, if the caller may do that. */
  forkAt?(row: TimelineRow<StepRow>): (() => void) | undefined;
}

export const promptText = (prompt: Prompt) =>
  typeof prompt === 'string'
    ? prompt
    : prompt
        .map((part) =>
          typeof part === 'string' ? part : `[File: ${part.name ?? part.mediaType ?? 'unnamed'}]`,
        )
        .join('\n');

function Step({ row, fork }: { row: StepRow; fork?(): void }) {
  const { step, agent, model, usage, latencyMs, at } = row;
  return (
    <>
      <strong title={at}>Step {step}</strong>
      <span class="muted clipped who">
        {agent}
        {model && ` · ${model}`}
      </span>
      <span class="muted figures">
        {usage && <span title="Tokens">{tokens(usage)}</span>}
        {usage && <span>{cost(usage)}</span>}
        {latencyMs !== undefined && <span>{formatDuration(latencyMs)}</span>}
      </span>
      {fork && (
        <button
          type="button"
          class="quiet"
          aria-label={`Fork from here: step ${step} of ${agent}`}
          onClick={fork}
        >
          Fork from here
        </button>
      )}
    </>
  );
}

function Attempt({ row, expanded }: { row: TimelineRow<AttemptRow>; expanded: Set<string> }) {
  const { state, attempt, model, reason, reasoning, text, draft } = row;
  if (state === 'failed')
    return (
      <p>
        <Badge tone="bad">Attempt {attempt} failed</Badge>{' '}
        <span class="muted">
          {model}: {reason}
        </span>
      </p>
    );
  return (
    <>
      {reasoning && (
        <Collapsible
          id={row.key}
          expanded={expanded}
          summary={<span class="muted clipped">Reasoning: {reasoning.slice(0, 160)}</span>}
        >
          {() => <Markdown text={reasoning} />}
        </Collapsible>
      )}
      {text && <Markdown text={text} />}
      {draft && <Value value={draft} />}
      {state === 'writing' && (
        <Badge tone="busy">{attempt > 1 ? `Writing, attempt ${attempt}` : 'Writing'}</Badge>
      )}
      {state === 'stopped' && <Badge tone="plain">Cut off</Badge>}
    </>
  );
}

function contentOf(row: TimelineRow, { expanded, openWaits, forkAt }: LineContext): ComponentChildren {
  switch (row.kind) {
    case 'step':
      return <Step row={row} fork={forkAt?.(row)} />;
    case 'attempt':
      return <Attempt row={row} expanded={expanded} />;
    case 'call':
      return <ToolCall row={row} expanded={expanded} />;
    case 'wait': {
      const { wait, decision } = row;
      const open = !decision && openWaits.has(wait.id);
      const summary = (
        <>
          <code class="tool">{waitSubject(wait)}</code>
          <span class="muted clipped gist">
            {decision ? decisionSummary(decision) : open ? 'Waiting for a person' : 'Not decided'}
          </span>
          <Badge tone={open ? 'waiting' : 'plain'}>{viewOf(wait).label}</Badge>
        </>
      );
      const { args } = wait;
      const headline = headlineOf(wait);
      return (
        <Collapsible id={row.key} expanded={expanded} summary={summary}>
          {() => (
            <>
              {headline && (
                <p class="verbatim">
                  <ExactText text={headline} />
                </p>
              )}
              {args !== undefined && (
                <>
                  <small>Arguments</small>
                  <Value value={args} />
                </>
              )}
              {decision && (
                <>
                  <small>Decision</small>
                  <Value value={{ ...decision }} />
                </>
              )}
            </>
          )}
        </Collapsible>
      );
    }
    case 'message':
      return (
        <div class="said">
          <p class="verbatim" dir="auto">
            {promptText(row.prompt)}
          </p>
          {row.state !== 'read' && <small>{row.state === 'queued' ? 'Queued' : 'Refused'}</small>}
        </div>
      );
    case 'note':
      return (
        <p class={`notice ${row.tone}`}>
          {row.text}
          {row.usage && `: ${tokens(row.usage)}, ${cost(row.usage)}`}{' '}
          {row.runLink && <a href={runLink(row.runLink)}>{row.runLink}</a>}
        </p>
      );
    case 'output':
      return (
        <>
          <p class="ending">{row.title}</p>
          {typeof row.output === 'string' ? (
            <Markdown text={row.output} />
          ) : (
            row.output !== undefined && <Value value={row.output} />
          )}
        </>
      );
  }
}

/** False for a model attempt that only called tools, which has no text to show. */
export const hasContent = ({ row }: TimelineLine) =>
  row.kind !== 'attempt' || row.state !== 'finished' || Boolean(row.text || row.reasoning);

export function renderLine({ row, depth }: TimelineLine, lineContext: LineContext) {
  return (
    <div
      key={row.key}
      data-key={row.key}
      tabIndex={-1}
      class={`line is-${row.kind} ${depth ? 'nested' : ''}`}
      style={{ '--depth': Math.min(depth, 5) }}
    >
      {contentOf(row, lineContext)}
    </div>
  );
}

const CALL_TONES: Partial<Record<CallRow['state'], Tone>> = {
  running: 'busy',
  success: 'good',
  failed: 'bad',
  denied: 'bad',
  correction: 'waiting',
};

const brief = (value: Json) => (
  <ExactText text={(typeof value === 'string' ? value : JSON.stringify(value)).slice(0, 160)} />
);

function ToolCall({ row, expanded }: { row: TimelineRow<CallRow>; expanded: Set<string> }) {
  const { tool, state, args, edited, recorded, content, errors, files, progress, latencyMs, child } = row;
  const summary = (
    <>
      <code class="tool">{tool}</code>
      <span class="muted clipped gist">
        {state === 'running' && progress ? progress : brief(args ?? content ?? '')}
      </span>
      {latencyMs !== undefined && <span class="muted figures">{formatDuration(latencyMs)}</span>}
      {recorded && <Badge tone="plain">recorded, not run</Badge>}
      <Badge tone={CALL_TONES[state] ?? 'plain'}>{state}</Badge>
    </>
  );
  return (
    <>
      <Collapsible id={row.key} expanded={expanded} summary={summary}>
        {() => (
          <>
            {args !== undefined && (
              <>
                <small>{edited ? 'Arguments, as edited by the approver' : 'Arguments'}</small>
                <Value value={args} />
              </>
            )}
            {content !== undefined && (
              <>
                <small>Result</small>
                <Value value={content} />
              </>
            )}
            {files?.length ? <small>Files: {files.join(', ')}</small> : null}
          </>
        )}
      </Collapsible>
      {errors.map(({ attempt, reason }, index) => (
        <p key={index} class="aside">
          <Badge tone="bad">Attempt {attempt} failed</Badge> <span class="muted">{reason}</span>
        </p>
      ))}
      {child && (
        <p class="aside muted">
          Sub-agent <a href={runLink(child.runId)}>{child.agent}</a>
        </p>
      )}
    </>
  );
}

interface CollapsibleProps {
  id: string;
  expanded: Set<string>;
  summary: ComponentChildren;
  children(): ComponentChildren;
}

function Collapsible({ id, expanded, summary, children }: CollapsibleProps) {
  const [open, setOpen] = useState(expanded.has(id));
  function toggle() {
    if (!expanded.delete(id)) expanded.add(id);
    setOpen(!open);
  }
  return (
    <>
      <button type="button" class="fold" aria-expanded={open} onClick={toggle}>
        {summary}
      </button>
      {open && <div class="stack tight unfolded">{children()}</div>}
    </>
  );
}
